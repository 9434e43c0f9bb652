"""Solve the convex problem, with a certificate.

- `_problem` states the objective and its blocks, with an error norm from `_norms`.
- `_closed_form` has the optimum where the error is zero.
- `_solve` hands the engine its stage and hooks. `_penalty` has the matrix penalty.
- `_dual` makes a dual point of the multiplier, and `_certificate` proves the bounds.
"""
