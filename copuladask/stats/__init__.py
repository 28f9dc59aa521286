"""The mathematics, on blocks that are in memory."""
