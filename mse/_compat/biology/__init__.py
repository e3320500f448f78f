"""Import paths within `mse.biology`, as released in 0.2."""
