"""The kinship matrix, and the random effect of all features that it defines."""
