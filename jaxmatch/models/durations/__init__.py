"""Bins that come back: an arrival holds its place for a duration, and bins may work shifts."""
