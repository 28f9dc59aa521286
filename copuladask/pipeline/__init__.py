"""The options of a run, its steps, and the loop that runs them."""
