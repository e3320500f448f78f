"""`mse app`: the commands' work in a browser. It has no science of its own."""
