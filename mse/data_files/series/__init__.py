"""Tables of catch, effort, indices, advice and mean lengths by year."""
