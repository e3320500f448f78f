"""What strategies see of areas, and what a scenario may not ask of them."""
