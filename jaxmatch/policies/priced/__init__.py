"""Rules that price each bin by what later arrivals would make of it."""
