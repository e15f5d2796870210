"""Recompute the table of Huang, Lee, Lu and Shu (arXiv 2410.06868) from a folder of graphs.

    python experiments/published.py FOLDER [--causes]

The folder holds Matrix Market files, and may hold `published.csv`: a column `algorithm`, and one
for each graph. Tables go to standard output as Markdown, and each graph's intervals to
standard error.
"""

import argparse
import csv
import dataclasses
import sys
from pathlib import Path

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import maximum_bipartite_matching, maximum_flow

import jaxmatch as jm

ROWS = {
    "RegularizedGreedy": "regularized-greedy",
    "StochasticSWOR": "swor",
    "PoissonOCS": "poisson-ocs",
    "MinDegree": "min-degree",
    "Balance-SWOR": "balance-swor",
    "Balance-OCS": "balance-ocs",
    "Ranking": "ranking",
    "HeauplerEtAl": "haeupler",
    "TopHalfSampling": "top-half",
    "CorrelatedSampling": "correlated",
    "ManshadiEtAl": "adaptive",
    "BrubachEtAl": "brubach",
    "JailletLu": "jaillet-lu",
    "JailletLuNonInt": "jaillet-lu-general:guide=jaillet-lu",
    "BahmaniKapralov": "bahmani-kapralov",
    "FeldManEtAl": "feldman",
}
TOLERANCE = 0.01
SMALL = 200  # A graph with at most this many types gets `--small-samples`.

Ratios = dict[str, dict[str, float]]
"""By graph, then by row or policy."""


class Told:
    """A briefing whose statistics are replaced."""

    def __init__(self, briefing: jm.Briefing, statistics: jm.Statistics) -> None:
        self.briefing, self.statistics = briefing, statistics

    def __getattr__(self, name: str) -> object:
        return getattr(self.briefing, name)


def following(spec: str, told: jm.Statistics, name: str) -> jm.Policy:
    """The policy `spec`, prepared on `told` whatever the run's own statistics."""
    policy = jm.get_policy(spec)

    def prepare(briefing: jm.Briefing, **options: object) -> object:
        return policy.prepare(Told(briefing, told), **options)

    return dataclasses.replace(policy, name=name, prepare=prepare)


def fixed_order_statistics(instance: jm.Instance, samples: int, seed: int) -> jm.Statistics:
    """f from SciPy's matcher, which always prefers the bins that come first in the file."""
    rng = np.random.default_rng(seed)
    cells = instance.edge_types * instance.bins + instance.edge_bins
    uses = np.zeros(instance.edges)
    for _ in range(samples):
        types = rng.integers(instance.types, size=instance.horizon)
        bins = maximum_bipartite_matching(instance.matrix[types], perm_type="column")
        uses[np.searchsorted(cells, (types * instance.bins + bins)[bins >= 0])] += 1
    # A type that came more often than its rate is scaled down, as in `jm.statistics`.
    excess = np.bincount(instance.edge_types, uses / samples, instance.types) / instance.rates
    values = uses / samples / np.maximum(excess, 1)[instance.edge_types]
    return jm.Statistics(instance, values, samples)


def jaillet_lu_flow(instance: jm.Instance, overflows: np.ndarray, shuffle: int) -> jm.Statistics:
    """A maximum flow in which each bin takes at most its `overflows` past half of any rate.

    A `shuffle` other than 0 seeds a random order of the nodes, which breaks ties another way.
    """
    unit, types, bins = 100_000, instance.types, instance.bins
    to_bins, to_overflows = types + instance.edge_bins, types + bins + instance.edge_bins
    source, sink, each_bin = types + 2 * bins, types + 2 * bins + 1, types + np.arange(bins)
    arcs = [
        np.broadcast_arrays(*arc)
        for arc in (
            (source, np.arange(types), instance.rates),
            (instance.edge_types, to_bins, instance.rates[instance.edge_types] / 2),
            (instance.edge_types, to_overflows, 1),
            (each_bin + bins, each_bin, overflows),
            (each_bin, sink, 1),
        )
    ]
    tails, heads, sizes = map(np.concatenate, zip(*arcs, strict=True))
    ids = np.random.default_rng(shuffle).permutation(sink + 1) if shuffle else np.arange(sink + 1)
    cells = (sizes * unit).astype(np.int32), (ids[tails], ids[heads])
    flow = maximum_flow(sp.csr_array(cells, (sink + 1,) * 2), ids[source], ids[sink]).flow
    senders = ids[instance.edge_types]
    sent = flow[senders, ids[to_bins]] + flow[senders, ids[to_overflows]]
    return jm.Statistics(instance, sent / unit, 1)


def variants(instance: jm.Instance, samples: int, seed: int) -> list[tuple[str, jm.Policy]]:
    """Rows with one thing changed towards the study's set-up."""
    told = fixed_order_statistics(instance, samples, seed)
    changed = [
        (row, following(spec, told, f"{spec}, fixed-order f"))
        for row, spec in ROWS.items()
        if jm.get_policy(spec).options.get("guide") == "statistics"
    ]
    spec, allowance = "jaillet-lu-general", 1 - np.log(2)
    changed.append(("CorrelatedSampling", following(spec, told, "correlated, no heavy bin")))
    loose = np.minimum(allowance * instance.matrix.sum(axis=0), 1)
    flows = {"flow": (np.full(instance.bins, allowance / 2), 0), "loose flow": (loose, 0)}
    flows |= {f"loose flow, order {shuffle}": (loose, shuffle) for shuffle in range(1, 7)}
    for name, settings in flows.items():
        told = jaillet_lu_flow(instance, *settings)
        changed.append(("JailletLuNonInt", following(spec, told, f"{spec}, {name}")))
    return [*changed, ("JailletLuNonInt", jm.get_policy(spec))]


def read_published(folder: Path) -> Ratios:
    """The study's ratios, or none if the folder does not have them."""
    path = folder / "published.csv"
    rows = list(csv.DictReader(path.read_text().splitlines())) if path.exists() else []
    graphs = [name for name in rows[0] if name != "algorithm"] if rows else []
    return {graph: {row["algorithm"]: float(row[graph]) for row in rows} for graph in graphs}


def print_table(rows: list[tuple[str, jm.Policy]], ours: Ratios, theirs: Ratios) -> None:
    """Ours, then theirs in brackets. Ours is bold where they differ by more than `TOLERANCE`."""

    def cell(graph: str, row: str, name: str) -> str:
        ratio, published = ours[graph][name], theirs.get(graph, {}).get(row)
        if published is None:
            return f"{ratio:.3f}"
        mark = "**" if abs(ratio - published) > TOLERANCE else ""
        return f"{mark}{ratio:.3f}{mark} ({published:.3f})"

    print(f"| Policy | {' | '.join(ours)} |\n|{'---|' * (len(ours) + 1)}")
    for row, policy in rows:
        print(
            f"| `{policy.name}` | {' | '.join(cell(graph, row, policy.name) for graph in ours)} |"
        )
    print()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path)
    parser.add_argument("--graphs", nargs="+", help="file names without .mtx; default: all")
    parser.add_argument("--rows", nargs="+", choices=ROWS, default=list(ROWS), metavar="ROW")
    parser.add_argument("--samples", type=int, default=10_000, help="sequences to evaluate on")
    parser.add_argument("--small-samples", type=int, default=10_000, help="the same, to 200 types")
    parser.add_argument("--stat-samples", type=int, default=10_000, help="sequences behind f")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--causes", action="store_true", help="also use the study's kind of guide")
    flags = parser.parse_args()

    theirs = read_published(flags.folder)
    found = sorted(path.stem for path in flags.folder.glob("*.mtx"))
    graphs = flags.graphs or list(dict.fromkeys([g for g in theirs if g in found] + found))
    if not graphs:
        parser.error(f"{flags.folder} holds no .mtx file.")
    plain = [(row, jm.get_policy(ROWS[row])) for row in flags.rows]
    ours: Ratios = {}
    for graph in graphs:
        instance = jm.read_instance(flags.folder / f"{graph}.mtx")
        changed = variants(instance, flags.stat_samples, flags.seed) if flags.causes else []
        changed = [(row, policy) for row, policy in changed if row in flags.rows]
        samples = flags.small_samples if instance.types <= SMALL else flags.samples
        policies = [policy for _, policy in plain + changed]
        result = jm.simulate(instance, policies, samples, flags.stat_samples, flags.seed)
        ours[graph] = {name: estimate.ratio for name, estimate in result.policies.items()}
        print(f"{graph}: {result}\n", file=sys.stderr)
    for rows in filter(None, (plain, changed)):
        print_table(rows, ours, theirs)


if __name__ == "__main__":
    try:
        main()
    except jm.InputError as error:
        print(error, file=sys.stderr)
        sys.exit(2)
