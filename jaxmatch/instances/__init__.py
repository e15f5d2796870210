"""Instances: the graph, its rates and its horizon."""
