"""Plans for the unbiased estimators, and the weighted rounds that run them."""
