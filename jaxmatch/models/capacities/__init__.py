"""Bins that hold a whole number of arrivals for good. Every other model builds on this one."""
