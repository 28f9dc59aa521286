"""De-biased estimates and their standard errors (the paper's Algorithm 2)."""
