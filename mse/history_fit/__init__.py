"""A Bayesian fit of the age-structured history to a user's data. Start with `fit`."""
