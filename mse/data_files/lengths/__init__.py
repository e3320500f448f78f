"""Tables of lengths, raw or binned, long or wide."""
