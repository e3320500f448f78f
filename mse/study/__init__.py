"""Run a checked study, and score it."""
