"""Searching for an instance that is hard for a policy."""
