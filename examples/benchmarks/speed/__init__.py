"""How long a fit takes, beside other solvers at the same accuracy."""
