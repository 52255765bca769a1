"""The search for the regions of failure. None of its samples has weight in the estimate."""
