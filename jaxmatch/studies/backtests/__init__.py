"""Policies served on the held-out days of a log, at its exact values."""
