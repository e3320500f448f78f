"""Tables of catch, effort, indices, advice and means by year. Start with `yearly.add_yearly`."""
