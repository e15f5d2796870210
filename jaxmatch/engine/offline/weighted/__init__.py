"""Maximum-weight matching of a batch of sequences, by the primal-dual (Hungarian) method.

The dual gives each type a price and each bin a bid, with price + bid ≥ weight on every edge. An
edge is tight if equality holds. The invariant is that the matching uses tight edges only, so it is
the heaviest on the nodes that it uses.

A phase (`phases`) computes the least such bids by Bellman-Ford (`search`), and then augments along
one path in each tree of tight edges (`forest`). Prices are exact integers (`prices`), so there is
no ε as in Bertsekas's auction. `assignment` stores the matching for bins of capacity 1, and
`transport` for any capacities. `floors` speeds up weights that depend mostly on one side.

Each augmentation adds value, or adds an arrival at no loss, so the phases end without a cap. The
duals then satisfy complementary slackness, which proves the matching optimal.
"""
