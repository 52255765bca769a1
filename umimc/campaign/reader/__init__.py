"""`read_evaluations`: from a table of solves that no campaign asked for, to `Evaluations`."""
