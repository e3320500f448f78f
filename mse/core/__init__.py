"""The values that pass around the loop, and the protocols of the components that make them."""
