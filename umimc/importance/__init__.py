"""Rare events by importance sampling: a search, a frozen proposal, and a transformed problem."""
