"""Curved effects: each feature's departure from a straight line on the normal scale."""
