"""The measurements of demanding.py. Each runs in a process of its own, and prints JSON."""

import dataclasses
import json
import sys
import time
from functools import partial

import jax
import numpy as np
import peers
from cases import PEERED, Stopwatch, numba_optimum, numba_policy

import jaxmatch as jm


def uniform_arrivals(instance, sequences):
    shape = sequences, instance.horizon
    return np.random.default_rng(0).integers(instance.types, size=shape, dtype=np.int32)


def with_capacities(degree, sequences, repeats):
    """`simulate` samples its arrivals, and the peers are handed theirs."""
    instance = jm.family(f"left-regular:n=1000,bins=100,degree={degree},capacities=200")
    instance = instance.with_horizon(20_000)
    matrix, types = instance.matrix, uniform_arrivals(instance, sequences)
    room, watch = instance.capacities.astype(np.int32), Stopwatch(sequences)
    watch.add("jaxmatch", partial(jm.simulate, instance, ["greedy"], sequences, progress=False))
    watch.add("scipy", partial(peers.scipy_flows, matrix, room, types))
    watch.add("numba", partial(peers.numba_filling, matrix.indptr, matrix.indices, room, types))
    if (jm.maximum_matching(instance, types) >= 0).sum() != watch.values["scipy"]:
        raise SystemExit(f"The solvers disagree at degree {degree}.")
    return {"microseconds": watch.microseconds(repeats)}


def beside_numba(types, sequences, repeats):
    """Each side solves twice, once for the statistics, and plays each policy once."""
    instance, watch = jm.family(f"left-regular:n={types},degree=3"), Stopwatch(sequences)
    loops = [numba_optimum(instance, uniform_arrivals(instance, sequences))] * 2
    for policy in map(jm.get_policy, PEERED):
        tables = jax.device_get(jm.pure.prepare(instance, policy, sequences).tables)
        loops.append(numba_policy(instance, policy, tables, sequences))
    run = partial(jm.simulate, instance, PEERED, sequences, sequences, progress=False)
    watch.add("`simulate`", run)
    watch.add("Numba", lambda: [loop() for loop in loops])
    return {"microseconds": watch.microseconds(repeats)}


def beside_bid_price(spec, model, arrivals, sequences):
    """Only the decisions are timed: both policies are handed the same arrivals."""
    instance, watch = jm.family(spec).with_horizon(arrivals), Stopwatch(sequences)
    if model == "budgets":
        money = (instance.capacities * instance.weights.mean()).round(2)
        instance = instance.with_budgets(money, capacities=arrivals)
    instance = instance.with_weights(disposal=model == "disposal")
    start = time.perf_counter()
    players = {"mean-field": jm.pure.prepare(instance, "mean-field")}
    preparation = time.perf_counter() - start
    # HiGHS takes minutes on the largest graphs, and the prices do not change the cost of a step.
    small = jm.pure.prepare(jm.Instance.from_matrix([[1]]), "bid-price").tables
    free = small._replace(places=np.zeros(instance.bins), kept=np.ones(instance.bins))
    rival = dataclasses.replace(jm.get_policy("bid-price"), prepare=lambda briefing: free)
    players["bid-price"] = jm.pure.prepare(instance, rival)
    problem, types = jm.pure.problem(instance), uniform_arrivals(instance, sequences)

    @jax.jit
    def play(problem, player, types):
        rollout = partial(jm.pure.rollout, problem, player, key=jax.random.key(0))
        return jax.vmap(rollout)(types).value

    for name, player in players.items():
        watch.add(name, lambda player=player: np.asarray(play(problem, player, types)))
    return {"preparation": preparation, "microseconds": watch.microseconds(3)}


if __name__ == "__main__":
    print(json.dumps(globals()[sys.argv[1]](*json.loads(sys.argv[2]))))
