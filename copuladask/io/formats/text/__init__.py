"""Delimited text, as people and their tools save it."""
