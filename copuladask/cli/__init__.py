"""The command line: arguments, exit codes and printed output."""
