"""Rules that draw at most two bins from a guide, whatever is free."""
