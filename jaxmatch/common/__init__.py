"""Errors, names, files and index arithmetic, which every other folder may use."""
