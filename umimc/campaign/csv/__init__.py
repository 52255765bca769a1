"""A campaign's requests and outputs as CSV files."""
