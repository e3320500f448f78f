"""Search for the value of a key at which an objective is just met."""
