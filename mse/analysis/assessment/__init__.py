"""Stock status from a user's own data."""
