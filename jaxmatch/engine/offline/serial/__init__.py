"""Augmenting paths for one sequence after another, in a single kernel of a CPU."""
