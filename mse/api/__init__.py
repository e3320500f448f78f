"""First scenarios, written to suit a user's species and data."""
