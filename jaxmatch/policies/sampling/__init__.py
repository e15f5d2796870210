"""Rules that draw among the free neighbours, in proportion to a flow."""
