"""Sets of features: their type, and their test against the table at large."""
