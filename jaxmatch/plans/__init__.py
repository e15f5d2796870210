"""Plans: a prepared policy to save, load and ask one arrival at a time."""
