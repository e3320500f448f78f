"""Score a study's replicates, choose among its strategies, and tune them."""
