"""The published rules for bins that come back, which the papers call reusable resources."""
