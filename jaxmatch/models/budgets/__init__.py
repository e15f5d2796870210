"""Budgets: a bin pays the weights of its arrivals, up to a limit."""
