"""Offers that may fail: a match succeeds with the chance of its edge."""
