"""From a user's tables to `Data`: what each column and row means. Start with `read_data`."""
