"""Random streams, batches, workers and the checkpoint. Nothing here knows what samples are for."""
