"""What the checks of every kind of component share."""
