"""Repeated samples of a donor: a random intercept for each group."""
