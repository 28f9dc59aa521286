"""Rank codes of columns, and the scores that follow from them."""
