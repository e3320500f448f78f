"""Which rows are read: those that settings keep, less totals, and never pooled in silence."""
