"""The tables on mean-field in docs/results.md, as Markdown on standard output.

python experiments/mean_field_figures.py optimal
python experiments/mean_field_figures.py bayesian
python experiments/mean_field_figures.py benchmark FOLDER
python experiments/mean_field_figures.py adwords BIDS QUERIES
"""

import time
from collections.abc import Callable
from pathlib import Path

import jax
import numpy as np
from markdown_tables import Rows, print_chosen_table

import jaxmatch as jm

NODES, BINS = 30, 10
MODELS = {  # The most bins, the largest capacity, disposal, budgets.
    "Unit capacities": (12, 1, False, False),
    "Capacities up to 3": (7, 3, False, False),
    "Disposal": (5, 1, True, False),
    "Disposal, capacities up to 3": (3, 3, True, False),
    "Budgets": (4, 1, False, True),
}
RIVALS = "greedy,threshold,bid-price,prophet,dual-descent,poisson-ocs,multistage,evolving"


def small_instance(rng: np.random.Generator, number: int, model: str) -> jm.Instance:
    """Weights are in turn uniform, stars, log-normal and on the bins. Budgets get stars."""
    most, capacity, disposal, budgets = MODELS[model]
    bins = rng.integers(most // 2 + 1, most + 1)
    shape = rng.integers(bins // 2 + 2, 2 * bins + 1), bins
    edges = rng.random(shape) < rng.uniform(2, 4) / bins
    edges[0, 0] = True
    laws = [rng.random(shape), rng.integers(1, 6, shape), rng.lognormal(0, 1, shape)]
    laws.append(np.broadcast_to(rng.integers(1, 10, bins), shape))
    capacities = np.append([capacity], rng.integers(1, capacity + 1, bins - 1))
    return jm.Instance.from_matrix(
        edges,
        rng.lognormal(0, 0.7, shape[0]),
        round(rng.uniform(0.7, 2) * (3 * bins if budgets else capacities.sum())),
        None if budgets else capacities,
        weights=laws[1 if budgets else number % 4],
        disposal=disposal,
        budgets=rng.integers(4, 14, bins) if budgets else None,
    )


def optimal(instances: int = 100, others: int = 20, samples: int = 512) -> Rows:
    """The share of the exact online value, from paired differences with `optimal`."""
    names = ["mean-field", "mean-field:refreshes=0", "greedy"]
    yield ["Model", "Instances", "Most bins", *(f"`{name}`: mean, worst" for name in names)]
    for model, count in zip(MODELS, [instances, *[others] * 4], strict=True):
        rng, shares = np.random.default_rng(2027), []
        for number in range(count):
            instance = small_instance(rng, number, model)
            result = jm.simulate(
                instance, ["optimal", *names], samples, seed=number, batch_size=256
            )
            gaps = np.array([result.difference("optimal", name).mean for name in names])
            shares.append(1 - gaps / jm.optimal_value(instance))
        columns = np.transpose(shares)
        shown = (f"{own.mean():.2%}, {own.min():.2%}" for own in columns)
        yield [model, str(count), str(MODELS[model][0]), *shown]


def erdos_renyi(chance: float) -> Callable[[np.random.Generator], jm.Instance]:
    return lambda rng: uniformly_weighted(rng, rng.random((NODES, BINS)) < chance)


def preferential(rng: np.random.Generator) -> jm.Instance:
    """Each node picks four bins, in proportion to one more than their degrees so far."""
    edges = np.zeros((NODES, BINS), bool)
    for row in edges:
        row[np.argsort(rng.exponential(size=BINS) / (1 + edges.sum(axis=0)))[:4]] = True
    return uniformly_weighted(rng, edges)


def geometric(rng: np.random.Generator) -> jm.Instance:
    return jm.family("geometric", n=NODES, bins=BINS, seed=int(rng.integers(2**31)))


def uniformly_weighted(rng: np.random.Generator, edges: np.ndarray) -> jm.Instance:
    return jm.Instance.from_matrix(edges, weights=rng.random(edges.shape))


FAMILIES = {  # With MAGNOLIA's ratio, from the runs stored in github.com/anders-wikum/GNN-OBM.
    "Erdős–Rényi, 0.25": (erdos_renyi(0.25), 0.921),
    "Erdős–Rényi, 0.5": (erdos_renyi(0.5), 0.922),
    "Preferential attachment, 4": (preferential, 0.922),
    "Geometric, 0.25": (geometric, 0.955),
}


def bayesian(instances: int = 300, samples: int = 64) -> Rows:
    """Means of per-sequence ratios, where node t comes at step t with a chance of its own."""
    names = ["greedy", "mean-field", "optimal"]
    yield ["Family", "MAGNOLIA", *(f"`{name}`" for name in names), "Short of the exact value"]

    def measure(instance: jm.Instance, seed: int) -> tuple[np.ndarray, float]:
        result = jm.simulate(instance, names, samples, seed=seed, batch_size=samples, keep=True)
        values = result.sequences[result.sequences["optimum"] > 0]
        ratios = (values[names].to_numpy() / values[["optimum"]].to_numpy()).mean(axis=0)
        return ratios, 1 - result.policies["mean-field"].mean / result.policies["optimal"].mean

    rng = np.random.default_rng(2027)
    for family, (graph, published) in FAMILIES.items():
        drawn = [graph(rng).with_schedule(np.diag(rng.random(NODES))) for _ in range(instances)]
        ratios, gaps = zip(*map(measure, drawn, range(instances)), strict=True)
        shown = [f"{ratio:.3f}" for ratio in np.mean(ratios, axis=0)]
        gap = f"{np.mean(gaps):.2%} ± {np.std(gaps) / np.sqrt(instances):.2%}"
        yield [family, f"{published:.3f}", *shown, gap]


def benchmark(folder: Path, samples: int = 128, rivals: str = RIVALS) -> Rows:
    """With uniform weights: the lead over the best other rule, and the cost beside `contention`."""
    yield ["Graph", "`mean-field`", "Best other rule", "Its ratio", "Lead", "Cost"]
    for path in sorted(folder.glob("*.mtx"), key=lambda path: path.stat().st_size):
        instance = jm.read_instance(path)
        instance = instance.with_weights(np.random.default_rng(2027).random(instance.edges))
        names = jm.policy_names() if rivals == "all" else rivals.split(",")
        names = [n for n in names if n != "mean-field" and not jm.get_policy(n).refusal(instance)]
        result = jm.simulate(instance, ["mean-field", *names], samples, 512)
        best = max(names, key=lambda name: result.policies[name].ratio)
        lead = result.difference("mean-field", best)
        cost = seconds_to_play(instance, "mean-field") / seconds_to_play(instance, "contention")
        yield [
            path.stem,
            f"{result.policies['mean-field'].ratio:.3f}",
            f"`{best}`",
            f"{result.policies[best].ratio:.3f}",
            f"{lead.ratio:+.4f} ± {lead.stderr / result.opt.mean:.4f}",
            f"{cost:.1f}",
        ]


def seconds_to_play(instance: jm.Instance, policy: str) -> float:
    """The processor time of 256 sequences, without preparing, compiling or the optimum."""
    problem, player = jm.pure.problem(instance), jm.pure.prepare(instance, policy)
    keys = jax.random.split(jax.random.key(0), 256)
    arrivals = jax.jit(jax.vmap(jm.pure.sample, (None, 0)))(problem, keys)
    play, times = jax.jit(jax.vmap(jm.pure.rollout, (None, None, 0, 0))), []
    for _ in range(3):
        start = time.process_time()
        jax.block_until_ready(play(problem, player, arrivals, keys))
        times.append(time.process_time() - start)
    return min(times)


def adwords(bids: Path, queries: Path) -> Rows:
    """The second half of the log, with rates from the first half and half of each budget."""
    yield ["Policy", "Value", "Share of the bound"]
    instance = jm.read_instance(bids, weight_column="Bid Value")
    log = queries.read_text("utf-8").splitlines()
    first, second = log[: len(log) // 2], log[len(log) // 2 :]
    told = jm.estimate_rates(instance.with_budgets(instance.budgets / 2), first)
    result = jm.replay(told, second, ["mean-field", "msvv", "greedy"], samples=1)
    for name, estimate in result.policies.items():
        yield [f"`{name}`", f"{estimate.mean:,.2f}", f"{estimate.ratio:.4f}"]


if __name__ == "__main__":
    print_chosen_table("Measure mean-field.", [optimal, bayesian, benchmark, adwords])
