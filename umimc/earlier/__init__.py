"""Evaluations that were made before: checking a table of them, and pooling its samples."""
