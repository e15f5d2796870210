"""Maximum-weight matching of one sequence at a time, by successive shortest paths.

Both solvers treat the matching as a transportation problem. Rows have units of supply, and columns
have room and a dual price. The rows may be the types or the bins. `sparse` searches the graph
itself. `columns` searches a graph on the columns alone, which is faster when there are few columns
of large capacity.
"""
