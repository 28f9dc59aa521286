"""Credible sets from a sum of single effects (SuSiE)."""
