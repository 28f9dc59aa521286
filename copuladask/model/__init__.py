"""A fitted model: its predictions, accuracy, and stored form."""
