"""A study's tables, its scores, and which strategy is best."""
