"""Summaries of samples that merge exactly, in any order."""
