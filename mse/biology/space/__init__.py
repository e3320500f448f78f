"""Areas, and the movement of fish among them."""
