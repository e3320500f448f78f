"""How the operating model fits the user's data."""
