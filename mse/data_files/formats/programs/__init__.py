"""The data files of other assessment programs, turned into plain tables."""
