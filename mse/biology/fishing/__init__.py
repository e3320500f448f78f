"""Regulations, bag limits, and the fishing of one year."""
