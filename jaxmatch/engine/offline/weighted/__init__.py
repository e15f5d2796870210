"""Heaviest matchings, by exact prices on the bins."""
