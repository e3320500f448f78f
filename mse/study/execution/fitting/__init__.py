"""Fit a study's histories, and keep the fits."""
