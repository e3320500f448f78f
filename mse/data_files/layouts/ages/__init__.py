"""Age samples, in each layout that they come in."""
