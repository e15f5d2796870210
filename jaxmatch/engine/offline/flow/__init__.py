"""Push-relabel on whole amounts, for bins with capacities."""
