"""The measurements. Each runs in a process of its own, and prints JSON."""

import dataclasses
import json
import sys
import time
from functools import partial
from pathlib import Path

import jax
import numpy as np
import peers
import scipy.sparse as sp

import jaxmatch as jm
from jaxmatch import pure

BATCH = 256
COPIES = 8
ONE_CORE = {"xla_disable_hlo_passes": "cpu-parallel-task-assigner"}
PEERED = ("adaptive", "greedy", "ranking")


class Stopwatch:
    """Times jobs in turn, several times over, so that a slow spell hits all of them alike."""

    def __init__(self, sequences):
        self.sequences, self.jobs, self.compile, self.values = sequences, {}, {}, {}
        self._compiling = 0.0
        jax.monitoring.register_event_duration_secs_listener(self._listen)

    def _listen(self, event, seconds, **_):
        self._compiling += seconds * event.endswith("backend_compile_duration")

    def add(self, name, job):
        before = self._compiling
        self.values[name], self.jobs[name] = job(), job
        self.compile[name] = self._compiling - before

    def microseconds(self, repeats):
        times = {name: [] for name in self.jobs}
        for _ in range(repeats):
            for name, job in self.jobs.items():
                start = time.perf_counter()
                job()
                times[name].append(time.perf_counter() - start)
        return {name: 1e6 * min(seen) / self.sequences for name, seen in times.items()}


def load_instance(spec):
    return jm.read_instance(spec) if Path(spec).exists() else jm.family(spec)


def batched(function):
    """`function(*shared, key)` on a batch of keys, compiled as `simulate` compiles its own."""

    def batch(shared, keys):
        return jax.vmap(partial(function, *shared))(keys)

    compiled = jax.jit(batch, compiler_options=ONE_CORE)

    def job(sequences, *shared, size=BATCH):
        keys = jax.random.split(jax.random.key(0), sequences)
        batches = [keys[first : first + size] for first in range(0, sequences, size)]
        return lambda: [jax.device_get(compiled(shared, keys)) for keys in batches]

    return job


@batched
def sampled(problem, key):
    return pure.sample(problem, key)


@batched
def sampling(problem, key):
    return jax.tree.map(lambda part: part[problem.horizon - 1], pure.sample(problem, key))


def add_baselines(watch, instance):
    """What `add_policy` is measured against: a simulation with no policy, and its sampling."""
    watch.add("no policy", partial(jm.simulate, instance, [], watch.sequences, progress=False))
    watch.add("sampling", sampling(watch.sequences, pure.problem(instance)))


def add_policy(watch, instance, policy, copies):
    """A simulation with several copies of `policy`, so that its cost stands out from the rest."""
    many = [dataclasses.replace(policy, name=f"copy {k}") for k in range(copies)]
    run = partial(jm.simulate, instance, many, watch.sequences, 1, progress=False)
    watch.add(policy.name, lambda: run().policies["copy 0"].mean * watch.sequences)


def policy_cost(times, name, copies):
    return (times[name] - times["no policy"]) / copies + times["sampling"]


def total(job):
    return lambda: int(sum(values.sum(dtype=float) for values in job()))


def pure_optimum(instance, *batches):
    problem, solve = pure.problem(instance), jax.jit(jax.vmap(pure.optimum, (None, 0)))
    return total(lambda: [np.asarray(solve(problem, arrivals)) for arrivals in batches])


def many_graphs(count):
    """Seconds for `count` small graphs, from before the first call of jaxmatch, and SciPy's."""
    rng, start = np.random.default_rng(0), time.perf_counter()
    matrices = [sp.csr_array(rng.random((30, 20)) < 0.2) for _ in range(count)]
    for matrix in matrices:
        policies = ["contention", "adaptive", "ranking"]
        jm.simulate(jm.Instance.from_matrix(matrix), policies, 1000, 1000, progress=False)
    middle = time.perf_counter()
    for matrix in matrices:
        peers.scipy_optima(matrix, rng.integers(30, size=(2000, 30)))
    return {"ours": middle - start, "scipy": time.perf_counter() - middle}


def whole_run(spec, sequences, repeats):
    watch, instance = Stopwatch(sequences), load_instance(spec)
    watch.add("run", partial(jm.simulate, instance, PEERED, sequences, sequences, progress=False))
    return {"microseconds": watch.microseconds(repeats)["run"]} if repeats else {}


def scipy_loop(spec, sequences):
    instance = load_instance(spec)
    types = np.random.default_rng(0).integers(instance.types, size=(sequences, instance.horizon))
    start = time.perf_counter()
    peers.scipy_optima(instance.matrix, types)
    return {"seconds": time.perf_counter() - start}


def every_policy(spec, sequences):
    instance = load_instance(spec)
    costs = {}
    types = np.random.default_rng(0).choice(instance.type_labels, instance.horizon).tolist()
    jm.statistics(instance, 1)  # Its programs serve many policies, so they are charged to none.
    for name in jm.policy_names():
        policy, watch, start = jm.get_policy(name), Stopwatch(sequences), time.perf_counter()
        if policy.refusal(instance) or name == "optimal":
            continue
        try:
            plan = jm.make_plan(instance, policy, 1024)
        except jm.InputError:  # The graph is too large for it.
            continue
        preparation = time.perf_counter() - start
        copies = 1 if name == "balanced" else COPIES // 2
        add_baselines(watch, instance)
        add_policy(watch, instance, plan.policy, copies)
        plan.start().assign(types[0])
        allocator, start = plan.start(), time.perf_counter()
        for type_ in types:
            allocator.assign(type_)
        decision = 1e6 * (time.perf_counter() - start) / len(types)
        each = policy_cost(watch.microseconds(1 if name == "balanced" else 2), name, copies)
        costs[name] = [preparation, watch.compile[name], each, decision]
    return {"policies": costs}


def measure(spec, policies, sequences, repeats):
    instance = load_instance(spec)
    problem, watch = pure.problem(instance), Stopwatch(sequences)
    batches = sampled(sequences, problem)()
    arrivals = jax.tree.map(lambda *parts: np.concatenate(parts)[:, : instance.horizon], *batches)
    if isinstance(instance, jm.Instance):
        types = arrivals.types.copy()
        watch.add("optimum", lambda: int((jm.maximum_matching(instance, types) >= 0).sum()))
        watch.add("optimum pure", pure_optimum(instance, types))
        watch.add("optimum scipy", partial(peers.scipy_optima, instance.matrix, types))
        watch.add("optimum numba", numba_optimum(instance, types))
        watch.add("statistics", lambda: jm.statistics(instance, sequences, progress=False))
    else:
        degrees, heads = map(np.ascontiguousarray, (arrivals.drawn.degree, arrivals.drawn.head))
        graphs = list(zip(degrees, heads, strict=True))
        watch.add("optimum pure", pure_optimum(instance, *jax.device_put(batches)))
        watch.add("optimum numba", partial(peers.numba_drawn, degrees, heads, instance.bins))
        watch.add("optimum scipy", partial(scipy_drawn, instance, graphs))
    optima = {value for name, value in watch.values.items() if name.startswith("optimum")}
    if len(optima) > 1:
        raise SystemExit(f"The solvers disagree on {spec}: {watch.values}")

    add_baselines(watch, instance)
    for name in policies:
        if not isinstance(instance, jm.Instance):
            add_policy(watch, instance, jm.get_policy(name), COPIES)
            continue
        plan = jm.make_plan(instance, name, sequences)
        add_policy(watch, instance, plan.policy, COPIES)
        tables = jax.device_get(pure.prepare(instance, plan.policy).tables)
        watch.add(f"{name} numba", numba_policy(instance, plan.policy, tables, sequences))
        if abs(watch.values[f"{name} numba"] / watch.values[name] - 1) > 0.02:
            raise SystemExit(f"The loops disagree on {spec}: {watch.values}")
    times = watch.microseconds(repeats)
    # No function matches given drawn arrivals, so theirs is what a simulation adds to sampling.
    times.setdefault("optimum", times["no policy"] - times["sampling"])
    times |= {name: policy_cost(times, name, COPIES) for name in policies}
    return {"microseconds": times, "compile": watch.compile}


def numba_optimum(instance, types):
    rows = np.argsort(instance.degrees, kind="stable")
    matrix = instance.matrix[rows][:, np.argsort(instance.matrix.sum(axis=0), kind="stable")]
    matrix.sort_indices()
    by_bin, renumbered = matrix.tocsc(), np.argsort(rows).astype(np.int32)[types]
    graph = (matrix.indptr, matrix.indices, by_bin.indptr, by_bin.indices)
    return lambda: int(peers.numba_optima(*graph, renumbered).sum())


def numba_policy(instance, policy, tables, sequences):
    # Every benchmark graph has equal rates, so the alias table keeps each column.
    assert np.ptp(instance.rates) == 0
    alias = np.ones(instance.types), np.arange(instance.types, dtype=np.int32)
    rest = (instance.bins, *alias, instance.horizon, sequences)
    if policy.name == "adaptive":
        return partial(peers.numba_adaptive, *tables, *rest)
    loop = getattr(peers, f"numba_{policy.name}")
    return partial(loop, instance.matrix.indptr, instance.matrix.indices, *rest)


def scipy_drawn(instance, graphs):
    """SciPy gets the same shortcut as we do: universal arrivals take what is left."""
    total = 0
    for degrees, head in graphs:
        partial_degrees = np.where(degrees < instance.bins, degrees, 0)
        bins = head[np.arange(head.shape[1]) < partial_degrees[:, None]]
        offsets = np.concatenate([[0], np.cumsum(partial_degrees)]).astype(np.int32)
        graph = sp.csr_array((np.ones(len(bins), bool), bins, offsets), (len(head), instance.bins))
        matched = (peers.maximum_bipartite_matching(graph) >= 0).sum()
        total += min(instance.bins, int(matched + (degrees == instance.bins).sum()))
    return total


if __name__ == "__main__":
    print(json.dumps(globals()[sys.argv[1]](*json.loads(sys.argv[2]))))
