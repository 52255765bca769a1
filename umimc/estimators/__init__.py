"""The formulas of the unbiased estimators, as frozen data with `draw` and `combine`."""
