"""Heaviest matchings of one sequence at a time, by successive shortest paths.

Both solvers treat the matching as a transportation problem: rows have a supply, and columns have
room and a price. Either side of the graph may be the rows. `sparse` searches the graph itself, and
`columns` searches a graph on the columns alone, which is faster when they are few and large.
"""
