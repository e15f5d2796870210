"""Augmenting paths from a queue, for sequences that each have a graph of their own."""
