"""The algorithms, written against a runner. Start at `algorithms.py`."""
