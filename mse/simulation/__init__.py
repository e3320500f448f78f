"""The closed loop, for one replicate. Start with `loop`."""
