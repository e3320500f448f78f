"""Areas on the reef, and fishing that is uneven among them."""
