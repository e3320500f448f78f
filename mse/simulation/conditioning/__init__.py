"""A user's own fishery as the operating model."""
