"""Write the sample plans and states that are missing. Those that exist are never rewritten.

    python tests/samples/make_plans.py

`plans-2` gets a plan for each policy that `plans-1` lacks, and for each kind of instance.
`states-1` gets the state of every sample plan's allocator, halfway through the recorded arrivals.
`plans-3` and `states-2` get a plan with bands of value, and its state after a change of plan.
`plans-3` also gets a plan that prices large bins by curves, with its state in `states-1`.
It also gets plans with durations and with chances, whose states are in `states-2`.
To renew a sample that no release has held, delete its plan first.
"""

import json
from pathlib import Path

import numpy as np
import pandas as pd

import jaxmatch as jm

HERE = Path(__file__).parent
TYPES = ["NA", "007", "=1+1", "é", "7"]
ARRIVALS = [TYPES[number] for number in (0, 1, 2, 3, 4, 4, 3, 2, 1, 0)]
VALUES = [0.31, 2.05, 1.4, 0.07, 0.9, 2.2, 0.5, 1.75, 0.12, 1.01]
HALF = len(ARRIVALS) // 2
FARES = np.array(
    [
        [2.5, 0, 1.1, 0, 0, 0.7],
        [0, 3.2, 0, 1.9, 0, 0.4],
        [1.3, 2.8, 0, 0, 4.05, 0],
        [0, 0, 2.2, 0.6, 1.7, 0],
        [3.6, 0, 0, 2.4, 0, 1.5],
    ]
)
WEIGHTED = jm.Instance.from_matrix(FARES, 2, weights=True, type_labels=TYPES, bin_labels="abcdef")
INSTANCES = {
    "weighted": WEIGHTED,
    "disposal": WEIGHTED.with_capacities([1, 2, 1, 1, 2, 1]).with_weights(disposal=True),
    "budgeted": WEIGHTED.with_budgets([5, 4.1, 2.5, np.inf, 4.5, 1]),
    "scheduled": WEIGHTED.with_schedule([[2, 1.5, 1, 0, 0.2], [0, 0.5, 1, 2, 1.8]]),
    "unweighted": WEIGHTED.with_weights(),
    "wide": jm.Instance.from_matrix(
        np.arange(260) % np.arange(2, 7)[:, None] == 0, 2, type_labels=TYPES
    ),
}
KINDS = {
    "disposal": ["mean-field", "suggested+greedy"],
    "budgeted": ["mean-field", "msvv", "dual-descent", "suggested+greedy"],
    "scheduled": ["mean-field", "optimal"],
    "weighted": ["greedy", "suggested", "top-half", "poisson-ocs", "jaillet-lu", "optimal"],
    "wide": ["balanced"],
}
TIMED = INSTANCES["scheduled"].with_capacities([1, 2, 1, 1, 2, 1])
TIMED = TIMED.with_durations([3, 9, 5, np.inf, 20], "exponential", 60)
OFFERED = INSTANCES["budgeted"].with_chances(FARES / 5)
MODELLED = {
    "durations-mean-field": TIMED.with_shifts([[1, 1, 0, 1, 1, 1], [0, 1, 1, 1, 0, 1]]),
    "durations-dickerson": TIMED,
    "durations-rusmevichientong": TIMED,
    "durations-periodic-reranking": TIMED,
    "chances-mean-field": OFFERED,
    "chances-stochastic-balance": OFFERED,
}
LATER_POLICIES = {name.partition("-")[2] for name in MODELLED} - {"mean-field"}


def recorded(folder):
    """The decisions of each plan of a folder."""
    path = HERE / folder / "decisions.json"
    return json.loads(path.read_text()) if path.exists() else {}


def wanted():
    """The name of each plan of format 2, and a function that makes it."""
    for name in jm.policy_names():
        if name not in {*recorded("plans-1"), *LATER_POLICIES}:
            fit = (one for one in INSTANCES.values() if not jm.get_policy(name).refusal(one))
            yield name, lambda name=name, fit=fit: jm.make_plan(next(fit), name, 256)
    for kind, names in KINDS.items():
        for name in names:
            yield f"{kind}-{name}", lambda k=kind, n=name: jm.make_plan(INSTANCES[k], n, 256)
    for name in ("contention", "mean-field"):
        yield f"learning-{name}", lambda name=name: jm.make_plan(WEIGHTED, f"{name}:learn=1")
    yield "tuned-prices", lambda: jm.tune(WEIGHTED, "flat", steps=40, samples=512).plan


def valued_plan(policy):
    log = pd.DataFrame({"type": TYPES * 20, "value": np.arange(100) / 40})
    log = jm.read_log(log, value_column="value")
    return jm.make_plan(jm.estimate_rates(INSTANCES["budgeted"], log, 10), policy)


def write_valued():
    for folder in ("plans-3", "states-2"):
        (HERE / folder).mkdir(exist_ok=True)
    plan = valued_plan("bid-price")
    plan.save(HERE / "plans-3/valued.plan")
    allocator = plan.start()
    bins = allocator.assign_many(ARRIVALS[:2], values=VALUES[:2])
    allocator = plan.start(after=allocator)
    bins += allocator.assign_many(ARRIVALS[2:HALF], values=VALUES[2:HALF])
    allocator.save(HERE / "states-2/valued.state")
    bins += allocator.assign_many(ARRIVALS[HALF:], values=VALUES[HALF:])
    text = json.dumps({"valued": [bins, allocator.value]})
    (HERE / "plans-3/decisions.json").write_text(text + "\n")


def write_curves():
    """Small and large bins, both of which refresh. The long walk nearly fills the large ones."""
    instance = WEIGHTED.with_horizon(60).with_capacities([9, 2, 12, 1, 10, 9])
    plan = jm.make_plan(instance, "mean-field:learn=1")
    plan.save(HERE / "plans-3/curves.plan")
    allocator = plan.start()
    bins = allocator.assign_many(3 * ARRIVALS)
    allocator.save(HERE / "states-1/curves.state")
    bins += allocator.assign_many(3 * ARRIVALS)
    (HERE / "plans-3/curves.json").write_text(json.dumps(bins) + "\n")


def walk(allocator):
    """Serve the arrivals. Every other one that gets a bin returns its place, or succeeds."""
    bins = []
    for number, label in enumerate(ARRIVALS):
        bins.append(bin_ := allocator.assign(label, number / len(ARRIVALS)))
        if bin_ is not None and number % 2 and allocator.offers:
            allocator.confirm(label, bin_)
        elif bin_ is not None and number % 2:
            allocator.release(bin_)
    return [bins, allocator.value]


def write_modelled(name):
    plan = jm.make_plan(MODELLED[name], name.partition("-")[2])
    plan.save(HERE / "plans-3" / f"{name}.plan")
    first = walk(allocator := plan.start())
    allocator.save(HERE / "states-2" / f"{name}.state")
    (HERE / "plans-3" / f"{name}.json").write_text(json.dumps([first, walk(allocator)]) + "\n")


def main():
    if not (HERE / "plans-3/curves.plan").exists():
        write_curves()
    if not recorded("plans-3"):
        write_valued()
    for folder in ("plans-2", "states-1"):
        (HERE / folder).mkdir(exist_ok=True)
    decisions = recorded("plans-2")
    for name, make in wanted():
        if not (path := HERE / "plans-2" / f"{name}.plan").exists():
            plan = make()
            plan.save(path)
            decisions[name] = list(map(plan.start().assign, ARRIVALS))
            (HERE / "states-1" / f"{name}.state").unlink(missing_ok=True)
    rows = (f"  {json.dumps(name)}: {json.dumps(decisions[name])}" for name in sorted(decisions))
    (HERE / "plans-2" / "decisions.json").write_text("{\n" + ",\n".join(rows) + "\n}\n")
    for name in MODELLED:
        if not (HERE / "plans-3" / f"{name}.plan").exists():
            write_modelled(name)
    for path in sorted(HERE.glob("plans-[12]/*.plan")):
        if not (state := HERE / "states-1" / f"{path.stem}.state").exists():
            allocator = jm.load_plan(path).start()
            for label in ARRIVALS[:HALF]:
                allocator.assign(label)
            allocator.save(state)


if __name__ == "__main__":
    main()
