"""Fitting a policy to an instance."""
