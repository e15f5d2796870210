"""The measurements of the weighted optimum. Each runs in a process of its own, and prints JSON."""

import json
import sys
from functools import partial

import jax
import numpy as np
import scipy.sparse as sp
from cases import Stopwatch, load_instance
from weighted_peers import PEERS

import jaxmatch as jm
from jaxmatch import pure

TOP = 100_000
PEER_SEQUENCES = 32  # The peers gain nothing from a batch, and one takes up to 0.3 s a sequence.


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
    for name, peer in PEERS.items():
        watch.add(name, partial(peer, weights, arrivals[:PEER_SEQUENCES]))

    bins = watch.values["jaxmatch"]
    values = (weights.toarray()[arrivals, bins] * (bins >= 0)).sum(axis=1)
    agreed = [np.array_equal(watch.values[name], values[:PEER_SEQUENCES]) for name in PEERS]
    if not (all(agreed) and np.allclose(watch.values["pure"], values, rtol=1e-6)):
        raise SystemExit(f"The solvers disagree on {graph} with weights {kind}.")
    times = watch.microseconds(repeats)
    each = {name: time / len(watch.values[name]) for name, time in times.items()}
    return {"microseconds": each, "compile": watch.compile["jaxmatch"]}


def alone(graph, kind, capacity, sequences, repeats):
    instance, _ = weighted(graph, kind, capacity)
    watch = Stopwatch(sequences)
    watch.add("jaxmatch", partial(jm.maximum_matching, instance, arrivals_of(instance, sequences)))
    return {"microseconds": watch.microseconds(repeats)["jaxmatch"]}


if __name__ == "__main__":
    print(json.dumps(globals()[sys.argv[1]](*json.loads(sys.argv[2]))))
