"""Testing sets of features against the table at large."""
