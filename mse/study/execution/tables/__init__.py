"""What happened in a replicate, as columns."""
