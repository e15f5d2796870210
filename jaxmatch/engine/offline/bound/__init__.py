"""The yardstick under budgets: a certified bound on the linear program of each sequence."""
