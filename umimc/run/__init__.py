"""The loop that every method runs in: its options, its costs and its conclusion."""
