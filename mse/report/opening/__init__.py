"""The one figure and one table that follow a study's answer."""
