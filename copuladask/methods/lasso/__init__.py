"""The Lasso on a rank correlation (the paper's Algorithm 1)."""
