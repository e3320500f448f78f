"""Spread a study over processes, on this computer or a cluster."""
