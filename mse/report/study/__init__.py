"""The report of a study. Start with `page`."""
