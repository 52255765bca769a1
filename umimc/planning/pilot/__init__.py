"""The pilot run: samples without weight, from which a run chooses its estimator."""
