"""Plans for sums over a finite set of indices."""
