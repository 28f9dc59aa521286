"""What is written to disk: layouts, versions and resuming."""
