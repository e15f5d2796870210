"""The default policies against every rival that is cheap enough, with the worst cases first.

python experiments/arena.py contests [--seed 2029] [--shown 5]
python experiments/arena.py chances [--seed 2029] [--shown 5]
python experiments/arena.py durations [--seed 2029] [--shown 5]
"""

import functools
import importlib
import multiprocessing
import sys
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from typing import NamedTuple

import jax
import numpy as np
from arena_instances import SHAPES, Entry, entries
from markdown_tables import Rows, print_chosen_table

import jaxmatch as jm
from jaxmatch import pure

ALLOWED = 0.005
STAT_SAMPLES = 300
DICKERSON_VARIABLES = 4_000  # Its linear program takes seconds beyond so many.


class Outcome(NamedTuple):
    """How far a policy is ahead of its best rival, as a share of what the rival earns."""

    lead: float
    stderr: float
    rival: str
    instance: str

    @property
    def fails(self) -> bool:
        return self.lead + 2 * self.stderr < -ALLOWED


def rivals_of(instance: jm.Instance) -> list[str]:
    """Every policy that was made for the instance's model and takes a few seconds on it."""
    places = int(instance.capacities.clip(max=instance.horizon).sum())
    small = instance.horizon <= 1_500
    if instance.budgets is not None:
        return ["greedy", "bid-price", "msvv", "dual-descent"]
    if instance.weights is None:
        sampled = ["swor", "adaptive+greedy", "regularized-greedy"] * small
        sampled += ["contention"] * (instance.schedule is not None)
        return ["greedy", "ranking", "min-predicted-degree", "balance-swor", *sampled]
    if instance.disposal:
        return ["greedy", "bid-price", "exponential-averaging", *["top-half"] * small]
    rivals = ["greedy", "bid-price", "dual-descent", "perturbed-greedy", "threshold"]
    rivals += ["prophet"] * (places * instance.horizon <= 2**22)
    return rivals + ["bayes-selector"] * (instance.types <= 30 and instance.horizon <= 250)


_sample = jax.jit(jax.vmap(pure.sample, (None, 0)))


@jax.jit
def _earned(problem, player, arrivals, keys):
    return jax.vmap(pure.rollout, (None, None, 0, 0))(problem, player, arrivals, keys).value


def referee(entry: Entry, seed: int) -> Callable[[str], np.ndarray]:
    """The function from a policy to what it earns on each sequence. All get the same sequences."""
    problem = pure.problem(entry.instance)._replace(optimum=None)  # Only earnings count here.
    keys = jax.random.split(jax.random.key(seed), entry.sequences)
    arrivals = _sample(problem, keys)

    def play(policy: str) -> np.ndarray:
        player = pure.prepare(entry.instance, policy, STAT_SAMPLES, seed)
        return np.asarray(_earned(problem, player, arrivals, keys), float)

    return play


def compared(ours: np.ndarray, rivals: dict[str, np.ndarray], entry: Entry) -> Outcome:
    best = max(rivals, key=lambda name: rivals[name].mean())
    leads = (ours - rivals[best]) / rivals[best].mean()
    return Outcome(leads.mean(), leads.std(ddof=1) / len(leads) ** 0.5, best, entry.name)


def outcomes(
    entry: Entry, play: Callable[[str], np.ndarray], learns: bool
) -> Iterator[tuple[str, Outcome]]:
    """Each contest that is held on this instance, and how it went."""
    instance = entry.instance
    plain = instance.weights is None and instance.schedule is None
    default = "contention" if plain else "mean-field"
    names = [name for name in rivals_of(instance) if not jm.get_policy(name).refusal(instance)]
    rivals = {name: play(name) for name in names}
    ours, learner = play(default), f"{default}:learn=1"
    yield default, compared(ours, rivals, entry)
    if plain or learns:
        yield learner, compared(play(learner), {default: ours}, entry)


def played(seed: int, shape: int) -> list[tuple[str, Outcome]]:
    """The contests on every instance of one shape."""
    found = []
    for number, entry in enumerate(entries(seed, shape)):
        print(entry.name, file=sys.stderr)
        # Learning makes `mean-field` slow, so it is tried on every second instance.
        found += outcomes(entry, referee(entry, seed), learns=number % 2 == 0)
    return found


def contests(seed: int = 2029, shown: int = 5) -> Rows:
    """For each policy, its worst instances and its mean lead."""
    results: dict[str, list[Outcome]] = {}
    # Most of the time goes to compiling, so each core takes whole shapes, the largest first.
    with ProcessPoolExecutor(mp_context=multiprocessing.get_context("spawn")) as pool:
        for found in pool.map(functools.partial(played, seed), reversed(range(len(SHAPES)))):
            for policy, outcome in found:
                results.setdefault(policy, []).append(outcome)
    return table(results, shown)


def chances(seed: int = 2029, shown: int = 5) -> Rows:
    """The same for `mean-field`, on offers that may fail."""
    return model_contests("arena_chances", seed, shown)


def durations(seed: int = 2029, shown: int = 5) -> Rows:
    """The same for `mean-field`, on bins that come back."""
    return model_contests("arena_durations", seed, shown)


def model_contests(module: str, seed: int, shown: int) -> Rows:
    """The contests on a module's `instances(seed)`, against those of its `RIVALS` that apply."""
    model, found = importlib.import_module(module), []
    for entry in model.instances(seed):
        play = referee(entry, seed)
        names = [name for name in model.RIVALS if not jm.get_policy(name).refusal(entry.instance)]
        if entry.instance.horizon * entry.instance.edges > DICKERSON_VARIABLES:
            names = [name for name in names if name != "dickerson"]
        found.append(compared(play("mean-field"), {name: play(name) for name in names}, entry))
        print(f"{found[-1].lead:+.2%} ± {found[-1].stderr:.2%}", *found[-1][2:], file=sys.stderr)
    return table({"mean-field": found}, shown)


def table(results: dict[str, list[Outcome]], shown: int) -> Rows:
    yield ["Policy", "Lead", "Best rival", "Instance"]
    for policy, own in sorted(results.items()):
        for lead, stderr, rival, name in sorted(own)[:shown]:
            yield [f"`{policy}`", f"{lead:+.2%} ± {stderr:.2%}", f"`{rival}`", name]
        failed = sum(outcome.fails for outcome in own)
        summary = f"mean of {len(own)}; {failed} are over {ALLOWED:.1%} behind, beyond noise"
        yield [f"`{policy}`", f"{np.mean([one.lead for one in own]):+.2%}", "", summary]


if __name__ == "__main__":
    print_chosen_table(__doc__, [contests, chances, durations])
