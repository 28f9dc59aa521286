"""Benchmarks and studies. Run them from the repository root, as the Makefile does."""
