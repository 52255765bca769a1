"""Ensembles of unlike models: their groups, their covariance, and MLBLUE's counts and weights."""
