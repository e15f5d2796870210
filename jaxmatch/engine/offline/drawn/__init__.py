"""Maximum matching of drawn arrivals, where every sequence has a random graph of its own."""
