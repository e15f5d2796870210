"""Exact values, by dynamic programming over what the bins hold."""
