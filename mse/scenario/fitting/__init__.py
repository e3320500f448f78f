"""From a case of a scenario to the problem of fitting its history."""
