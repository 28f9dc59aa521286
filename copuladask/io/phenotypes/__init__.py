"""Phenotypes: joining them to the data by id, loading variables, and choosing subsets."""
