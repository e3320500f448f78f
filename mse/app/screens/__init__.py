"""The five screens. Each has a `layout`, the `parts` that fill it, and its `ACTIONS`."""
