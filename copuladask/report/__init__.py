"""Every sentence that a user reads of a run: in the terminal, and on the report's page."""
