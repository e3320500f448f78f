"""Tables of lengths, raw or binned, long or wide.

`layouts` turns a table into `records`, and `samples` groups the records into a `LengthSample` for
each species, source and year. Tables of ages share the records, the counts and the tally.
"""
