"""What each column, heading and row of a table means."""
