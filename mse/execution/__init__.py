"""Simulate a study's replicates, on any number of workers, and keep what is finished."""
