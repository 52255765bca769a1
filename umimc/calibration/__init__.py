"""Where the thresholds of a statistic belong, by a look at a few outputs."""
