"""Catches that are kept apart by a scenario's fleets."""
