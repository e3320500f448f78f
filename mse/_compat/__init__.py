"""Import paths of earlier releases. `mse` looks here for a module that it does not have itself."""
