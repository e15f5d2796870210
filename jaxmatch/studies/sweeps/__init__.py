"""Grids of simulations, saved as they finish."""
