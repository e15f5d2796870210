"""Random bits and sampled arrival sequences."""
