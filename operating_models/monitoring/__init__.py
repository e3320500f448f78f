"""Kinds of monitoring (observation models): what a scientist gets to see of the true stock."""
