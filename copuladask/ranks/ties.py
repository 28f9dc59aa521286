"""The extent of ties in some columns, from their `Ranks.summary`."""

import numpy as np

# Ties are heavy when over this share of a column's pairs of rows is tied. See
# docs/appendix/studies.md.
HEAVY = 0.1


def untied_share(summary: np.ndarray) -> np.ndarray:
    """Return the share of each column's pairs of rows that differ, counting at least one pair."""
    _, observed, untied, _, _ = summary.T
    return np.maximum(untied, 1) / np.maximum(observed * (observed - 1) / 2, 1)


def heavy(summary: np.ndarray) -> np.ndarray:
    """Mark the heavily tied columns; a constant one is not among them."""
    levels, observed, untied, _, _ = summary.T
    return (untied < (1 - HEAVY) * observed * (observed - 1) / 2) & (levels > 1)
