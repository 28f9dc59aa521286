"""The public functions: their signatures and docstrings.

A finished output is answered for at once, so these modules import the scientific libraries only
when there is work.
"""
