"""The measurements. Each runs in a process of its own, and prints JSON."""

import json
import sys
import time
from functools import partial

import jax
import numpy as np
import peers
import scipy.sparse as sp

import jaxmatch as jm
from jaxmatch.engine.arrivals.alias import COLUMN, alias_table
from jaxmatch.engine.arrivals.bits import Purpose
from jaxmatch.guides.briefing import Briefing
from jaxmatch.guides.source import Source
from jaxmatch.guides.statistics import edge_statistics
from jaxmatch.readers.named import load_instance
from jaxmatch.runtime.batches import run_batches
from jaxmatch.studies.experiment import Experiment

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


def run_sampled(source, sequences, work, size=None):
    """`work(device, batch, start)` on each batch of freshly sampled sequences."""
    size = size or source.batch_size(sequences)

    def sampled(device, start, stop):
        return work(device, source.sample(device, Purpose.ARRIVALS, start, stop, size), start)

    return list(run_batches(sampled, 0, sequences, size))


def total_matched(experiment, sequences):
    size = experiment.batch_size(sequences)
    batches = run_sampled(experiment.source, sequences, experiment.outcomes, size)
    return sum(int(outcome.matched.sum()) for (outcome,) in batches)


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
    source, costs = Source(instance, "iid", 0), {}
    briefing = Briefing(source, 10_000)
    types = np.random.default_rng(0).choice(instance.type_labels, instance.horizon).tolist()
    assert briefing.statistics.samples  # Shared by many policies, so charged to none.
    for name in jm.policy_names():
        count = 16 if name == "balanced" else sequences  # It solves a flow for each arrival.
        policy, watch, start = jm.get_policy(name), Stopwatch(count), time.perf_counter()
        if policy.refusal(instance) or name == "optimal":
            continue
        experiment = Experiment.of(source, [policy], briefing)
        preparation = time.perf_counter() - start
        watch.add(name, partial(total_matched, experiment, count))
        plan = jm.Plan(instance, policy, experiment.players[0].tables.host)
        plan.start().assign(types[0])
        allocator, start = plan.start(), time.perf_counter()
        for type_ in types:
            allocator.assign(type_)
        decision = 1e6 * (time.perf_counter() - start) / len(types)
        costs[name] = [preparation, watch.compile[name], watch.microseconds(1)[name], decision]
    return {"policies": costs}


def measure(spec, policies, sequences, repeats):
    instance = load_instance(spec)
    source, watch = Source(instance, "iid", 0), Stopwatch(sequences)
    batches = partial(run_sampled, source, sequences)
    if isinstance(instance, jm.Instance):
        types = np.hstack(batches(lambda device, batch, start: batch.types)).T[:sequences].copy()
        watch.add("optimum", lambda: int((jm.maximum_matching(instance, types) >= 0).sum()))
        watch.add("optimum scipy", partial(peers.scipy_optima, instance.matrix, types))
        watch.add("optimum numba", numba_optimum(instance, types))
        watch.add("statistics", lambda: edge_statistics(source, sequences, False).values.sum())
    else:
        sizes = partial(batches, lambda device, batch, _: source.optimum.on(device).sizes(batch))
        watch.add("optimum", lambda: int(np.sum(sizes())))
        graphs = listed_sequences(instance, batches(lambda device, batch, start: batch.drawn))
        watch.add("optimum scipy", partial(scipy_drawn, instance, graphs[:sequences]))
    optima = {value for name, value in watch.values.items() if name.startswith("optimum")}
    if len(optima) > 1:
        raise SystemExit(f"The solvers disagree on {spec}: {watch.values}")

    briefing = Briefing(source, sequences)
    for policy in map(jm.get_policy, policies):
        if policy.refusal(instance):
            continue
        experiment = Experiment.of(source, [policy], briefing)
        watch.add(policy.name, partial(total_matched, experiment, sequences))
        if policy.name in PEERED and isinstance(instance, jm.Instance):
            tables = experiment.players[0].tables.host
            watch.add(f"{policy.name} numba", numba_policy(instance, policy, tables, sequences))
            if abs(watch.values[f"{policy.name} numba"] / watch.values[policy.name] - 1) > 0.02:
                raise SystemExit(f"The loops disagree on {spec}: {watch.values}")
    return {"microseconds": watch.microseconds(repeats), "compile": watch.compile}


def numba_optimum(instance, types):
    rows = np.argsort(instance.degrees, kind="stable")
    matrix = instance.matrix[rows][:, np.argsort(instance.matrix.sum(axis=0), kind="stable")]
    matrix.sort_indices()
    by_bin, renumbered = matrix.tocsc(), np.argsort(rows).astype(np.int32)[types]
    graph = (matrix.indptr, matrix.indices, by_bin.indptr, by_bin.indices)
    return lambda: int(peers.numba_optima(*graph, renumbered).sum())


def numba_policy(instance, policy, tables, sequences):
    types = alias_table(instance.rates, np.array([0, instance.types]))
    rest = (instance.bins, types.keep / COLUMN, types.other, instance.horizon, sequences)
    if policy.name == "adaptive":
        return partial(peers.numba_adaptive, *tables, *rest)
    loop = getattr(peers, f"numba_{policy.name}")
    return partial(loop, instance.matrix.indptr, instance.matrix.indices, *rest)


def listed_sequences(instance, batches):
    """Each sequence's degrees and first neighbours."""
    return [
        pair
        for drawn in batches
        for pair in zip(drawn.degree.T, drawn.head.swapaxes(0, 1), strict=True)
    ]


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
