"""The measurements of the weighted optimum. Each runs in a process of its own, and prints JSON."""

import json
import sys
import time
import timeit
from functools import partial

import jax
import numpy as np
import scipy.sparse as sp
from cases import Stopwatch, load_instance
from weighted_peers import PEERS, linear_program, network_simplex

import jaxmatch as jm
from jaxmatch import pure

TOP = 100_000
PEER_SEQUENCES = 8  # On a large graph, where a peer takes up to 0.3 s a sequence.
ADVERTISERS = 6


def weighted(graph, kind, capacity=1):
    """An instance with a load of 1, and its matrix of whole weights."""
    matrix = np.ones(graph) if isinstance(graph, list) else load_instance(graph).matrix
    edges, rng = sp.coo_array(matrix), np.random.default_rng(0)
    types, bins = edges.shape
    values = {
        "random": rng.integers(1, TOP + 1, edges.nnz),
        "stars": rng.integers(1, 6, edges.nnz),
        "on bins": rng.integers(1, TOP + 1, bins)[edges.col],
        "on types": rng.integers(1, TOP + 1, types)[edges.row],
        "wide": rng.integers(1, 2**36, edges.nnz),
    }[kind]
    weights = sp.csr_array((values, (edges.row, edges.col)), edges.shape)
    return jm.Instance.from_matrix(weights, None, bins * capacity, capacity, weights=True), weights


def arrivals_of(instance, sequences):
    shape = sequences, instance.horizon
    return np.random.default_rng(1).integers(instance.types, size=shape, dtype=np.int32)


def beside_peers(graph, kind, sequences, repeats):
    instance, weights = weighted(graph, kind)
    arrivals, watch = arrivals_of(instance, sequences), Stopwatch(1)
    problem, solve = pure.problem(instance), jax.jit(jax.vmap(pure.optimum, (None, 0)))
    watch.add("jaxmatch", partial(jm.maximum_matching, instance, arrivals))
    watch.add("pure", lambda: np.asarray(solve(problem, arrivals)))
    shown = sequences if isinstance(graph, list) else PEER_SEQUENCES
    for name, peer in PEERS.items():
        watch.add(name, partial(peer, weights, arrivals[:shown]))

    bins = watch.values["jaxmatch"]
    values = (weights.toarray()[arrivals, bins] * (bins >= 0)).sum(axis=1)
    agreed = [np.array_equal(watch.values[name], values[:shown]) for name in PEERS]
    if not (all(agreed) and np.allclose(watch.values["pure"], values, rtol=1e-6)):
        raise SystemExit(f"The solvers disagree on {graph} with weights {kind}.")
    times = watch.microseconds(repeats)
    each = {name: time / len(watch.values[name]) for name, time in times.items()}
    return {"microseconds": each, "compile": watch.compile["jaxmatch"]}


def alone(graph, kind, capacity, sequences, repeats):
    instance, _ = weighted(graph, kind, capacity)
    watch = Stopwatch(sequences)
    watch.add("jaxmatch", partial(jm.maximum_matching, instance, arrivals_of(instance, sequences)))
    watch.add("f", partial(jm.statistics, instance, sequences, progress=False))
    return watch.microseconds(repeats)


def ad_log(impressions, solver):
    """Each impression is a type of its own, and the advertisers have room for four in five."""
    capacity = impressions * 4 // (5 * ADVERTISERS)
    instance, weights = weighted([impressions, ADVERTISERS], "random", capacity)
    log = np.arange(impressions)

    def ours():
        bins = jm.maximum_matching(instance, log)
        return weights[log[bins >= 0], bins[bins >= 0]].sum()

    jobs = {
        "jaxmatch": ours,
        "HiGHS": lambda: linear_program(weights, [log], capacity)[0],
        "LEMON": lambda: network_simplex(weights, [log], capacity)[0],
    }
    start = time.perf_counter()
    value, first = int(jobs[solver]()), time.perf_counter() - start
    # A peer compiles nothing, and is too slow to repeat.
    return {
        "value": value,
        "first": first,
        "seconds": best(ours) if solver == "jaxmatch" else first,
    }


def replayed(impressions, limits):
    """`greedy` and the optimum or its bound on such a log, under capacities or budgets."""
    share = impressions * 4 // (5 * ADVERTISERS)
    instance, _ = weighted([impressions, ADVERTISERS], "random", share)
    if limits == "budgets":
        instance = instance.with_budgets(share * TOP * 0.8, impressions)
    log = np.arange(impressions)
    return {"seconds": best(partial(jm.replay, instance, log, ["greedy"], progress=False), 4)}


def with_disposal(capacity, policy):
    """64 sequences of twice as many arrivals as the five bins hold, and their optima."""
    instance, _ = weighted([200, 5], "random", capacity)
    instance = instance.with_horizon(10 * capacity).with_weights(disposal=True)
    return {"seconds": best(partial(jm.simulate, instance, [policy], 64, progress=False))}


def best(job, repeats=3):
    """The least time in seconds, which leaves out compiling."""
    return min(timeit.repeat(job, number=1, repeat=repeats))


if __name__ == "__main__":
    print(json.dumps(globals()[sys.argv[1]](*json.loads(sys.argv[2]))))
