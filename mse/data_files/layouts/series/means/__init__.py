"""Yearly mean lengths and mean weights."""
