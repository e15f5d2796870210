"""A certified bound on the linear program of each sequence, under budgets or chances."""
