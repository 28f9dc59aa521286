"""The whole analyses: what the command does, as public calls.

A finished output is answered for at once, so the modules that hold the public functions import
the scientific libraries only when there is work.
"""
