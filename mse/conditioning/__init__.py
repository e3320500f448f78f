"""A user's own fishery as the operating model: its data, and the histories that they give."""
