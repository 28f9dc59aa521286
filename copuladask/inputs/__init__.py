"""Checking what users pass, and labelling what they get back."""
