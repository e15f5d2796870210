"""Rules that read no rates."""
