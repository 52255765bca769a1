"""What the user gets: the types of results, their reports and their files."""
