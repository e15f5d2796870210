"""The measurements of returns.py. Each runs in a process of its own, and prints JSON."""

import itertools
import json
import sys
from functools import partial

import jax
import numpy as np
import scipy.sparse as sp
from cases import BATCH, ONE_CORE, Stopwatch
from scipy.optimize import linprog

import jaxmatch as jm
from jaxmatch import pure

TYPES, BINS, DEGREE, DAY = 30, 12, 4, 1440


def fleet(arrivals, law, cars=None, load=1.2):
    """A day of rides whose durations go by zone, with `load` times the work that the cars can do.

    By default a depot has one car for every 400 rides, and at least one.
    """
    rng, fares = np.random.default_rng(0), np.zeros((TYPES, BINS))
    lengths, cars = rng.uniform(0.4, 1.6, TYPES), cars or max(arrivals // 400, 1)
    for row, length in zip(fares, lengths, strict=True):
        row[rng.choice(BINS, DEGREE, replace=False)] = 20 * length * rng.uniform(0.6, 1, DEGREE)
    instance = jm.Instance.from_matrix(fares.round(2), capacities=cars, weights=True)
    instance = instance.with_horizon(arrivals)
    minutes = lengths / lengths.mean() * load * DAY * cars * BINS / arrivals
    return instance if law == "none" else instance.with_durations(minutes, law, DAY)


def program(instance, types, balances):
    """The arguments of `linprog` for one sequence, with a row for each bin at each of its edges.

    A row sums over all earlier edges, as the program is defined. With `balances` it takes the
    places that are out from the row before, which needs more variables but far fewer entries.
    """
    edges = instance.matrix[types].tocoo()
    order = np.lexsort((edges.row, edges.col))
    steps, bins, count = edges.row[order], edges.col[order], edges.nnz
    weights = sp.csr_array((instance.edge_weights, (instance.edge_types, instance.edge_bins)))
    means = instance.durations[types[steps]] * instance.horizon / instance.span
    is_fixed, blocks = instance.duration_law == "fixed", []
    for own in map(np.flatnonzero, bins == np.unique(bins)[:, None]):
        if balances:
            blocks.append((fixed_balances if is_fixed else random_balances)(steps[own], means[own]))
            continue
        waited = np.subtract.outer(steps[own], steps[own])
        held = waited < means[own] if is_fixed else np.exp(-np.abs(waited) / means[own])
        blocks.append(sp.csr_array(np.tril(held * (held > 1e-9))))
    gains, room = weights[types[steps], bins], instance.capacities[bins]
    once = sp.csr_array((np.ones(count), (steps, np.arange(count))), (len(types), count))
    limits = np.concatenate([np.ones(len(types)), room])
    if not balances:
        return -gains, sp.vstack([once, sp.block_diag(blocks)]), limits
    taken, carried, out = (sp.block_diag(part) for part in zip(*blocks, strict=True))
    costs = np.concatenate([-gains, np.zeros(out.shape[1])])
    equal = sp.hstack([taken, carried])
    return costs, sp.block_diag([once, out]), limits, equal, np.zeros(equal.shape[0])


def fixed_balances(steps, durations):
    """Each row adds its own flow and takes off those that came back since the row before."""
    count, back = len(steps), np.searchsorted(steps, steps + durations)
    returned = sp.csr_array((np.ones(count), (back, np.arange(count))), (count + 1, count))
    own = sp.eye_array(count)
    return own - returned[:-1], sp.eye_array(count, k=-1) - own, own


def random_balances(steps, means):
    """The places that are out decay between rows, with a variable for each distinct mean."""
    distinct, own = np.unique(means), sp.eye_array(len(steps))
    taken = [sp.diags_array(1.0 * (means == mean)) for mean in distinct]
    kept = [sp.diags_array(np.exp(-np.diff(steps) / mean), offsets=-1) - own for mean in distinct]
    return sp.vstack(taken), sp.block_diag(kept), sp.hstack([own] * len(distinct))


def uniform_arrivals(instance, sequences):
    shape = sequences, instance.horizon
    return np.random.default_rng(1).integers(TYPES, size=shape, dtype=np.int32)


def beside_highs(law, arrivals, sequences, theirs):
    """HiGHS solves the first few sequences in its fastest way, and is handed their matrices."""
    instance, watch = fleet(arrivals, law), Stopwatch(1)
    problem, types = pure.problem(instance), uniform_arrivals(instance, sequences)
    solve = jax.jit(jax.vmap(pure.optimum, (None, 0)), compiler_options=ONE_CORE)
    watch.add("ours", lambda: np.asarray(solve(problem, types)))
    # On long sequences the simplex method and the rows of the definition are several times slower.
    ways = itertools.product((False, True), ("highs", "highs-ipm"))
    for balances, method in ways if arrivals <= 200 else [(True, "highs-ipm")]:
        programs = [program(instance, one, balances) for one in types[:theirs]]
        watch.add((balances, method), partial(highs_loop, programs, method))
    found = watch.values.pop("ours")
    excess = found[:theirs] / np.array(list(watch.values.values())) - 1
    if not (np.isfinite(found).all() and excess.min() >= 0 and excess.max() <= 0.005):
        raise SystemExit(f"The solvers disagree on {arrivals} arrivals with {law} durations.")
    times = watch.microseconds(2)
    return {
        "ours": times.pop("ours") / sequences / 1e3,
        "highs": min(times.values()) / theirs / 1e3,
        "excess": 100 * excess.max(),
        "compile": watch.compile["ours"],
    }


def highs_loop(programs, method):
    return [-linprog(*one, method=method).fun for one in programs]


def rollouts(policy):
    """Only the decisions are timed, on the same arrivals and graph with and without durations."""

    def play(problem, player, types, keys):
        return jax.vmap(partial(pure.rollout, problem, player))(types, keys).value

    play, found = jax.jit(play, compiler_options=ONE_CORE), []
    keys = jax.random.split(jax.random.key(0), BATCH)
    for arrivals, cars in ((2_000, 5), (20_000, 5), (20_000, 50)):
        watch = Stopwatch(BATCH)
        for law in ("none", "fixed", "exponential"):
            instance = fleet(arrivals, law, cars)
            given = pure.problem(instance), pure.prepare(instance, policy)
            given = jax.device_put((*given, uniform_arrivals(instance, BATCH), keys))
            watch.add(law, lambda given=given: np.asarray(play(*given)))
        found.append(watch.microseconds(3))
    return {"sizes": found}


if __name__ == "__main__":
    print(json.dumps(globals()[sys.argv[1]](*json.loads(sys.argv[2]))))
