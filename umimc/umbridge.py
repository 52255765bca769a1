"""UM-Bridge."""
