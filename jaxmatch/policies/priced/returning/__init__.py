"""`mean-field` for bins that come back.

A match costs what its bin fails to earn for want of that place, until the place returns. That
depends on the time, on the arrival's duration, and on how many of the bin's places are free.

| File | Job |
|---|---|
| `stages.py` | the horizon cut into stages, with the arrivals and the open bins of each |
| `laws.py` | when places return, under fixed and under exponential durations |
| `chains.py` | how a bin's free places rise and fall |
| `contest.py` | which bin wins an arrival, and by what margin |
| `passes.py` | the forward and backward passes, which give the costs |
| `costs.py` | the table of costs, and the choice of a bin from it |

The model is solved on the host. A stage may be far longer than a duration, so each needs a
tridiagonal solve, where the passes for bins that only fill take an explicit step.
"""
