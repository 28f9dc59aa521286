"""cis-QTL mapping: each gene against the variants in a window around it."""
