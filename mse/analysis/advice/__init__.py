"""Next year's advice from a user's own data, by a strategy that a scenario has tested."""
