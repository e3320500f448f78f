"""Compiled loops over every fish. `layout` describes the arrays that they share."""
