"""Latent correlations: Kendall's tau inverted for tied columns, through a bridge function."""
