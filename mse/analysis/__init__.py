"""Stock status, advice and survey estimates from a user's own data. Nothing is simulated."""
