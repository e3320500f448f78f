"""The page and the printed summary of each kind of result."""
