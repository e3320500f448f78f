"""The report of a real survey."""
