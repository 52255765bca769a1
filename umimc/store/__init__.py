"""Everything in the checkpoint file, old formats included."""
