"""What the estimators that work from mean length share."""
