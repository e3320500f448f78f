"""A user's files into `Data`: `formats` finds the table in a file, and `layouts` its meaning."""
