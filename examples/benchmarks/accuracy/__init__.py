"""How good the answers are: the scoreboard, error rates and power."""
