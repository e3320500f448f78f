"""From a scenario file to a checked `Study`. Start with `pipeline`."""
