"""What `mse assess` adds to a fit: intervals, diagnostics and a retrospective analysis."""
