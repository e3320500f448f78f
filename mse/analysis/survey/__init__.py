"""Estimates from a real stratified survey, and the next survey's allocation."""
