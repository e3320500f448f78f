"""Users' files into `Data`: `grid` finds the table in a file, and `reading` its meaning."""

from mse.tables.options import ReadOptions
from mse.tables.reading import Reading, read_data

__all__ = ["ReadOptions", "Reading", "read_data"]
