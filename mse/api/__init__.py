"""The public functions and their results. Each computes, and then writes its report."""
