"""The statistical methods, each with its passes over the table. Start at `algorithms.py`."""
