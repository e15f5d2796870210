"""Heaviest matchings, by an auction whose bids are exact.

Bins bid for arrivals. A phase finds the lowest bids under which every placed arrival stays where it
is (`search`). The edges on which bid and price add up to the weight then form trees, and each tree
moves arrivals along one path (`forest`). There is no ε, so ties start no price war.

Each move adds value, or adds an arrival at no loss, so the phases end without a cap. When they do,
the bids and the prices are a dual solution of equal value, which proves the matching optimal.
"""
