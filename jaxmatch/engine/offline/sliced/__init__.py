"""Breadth-first augmentation on bits, for large sparse graphs."""
