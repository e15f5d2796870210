"""Backtests of a year of arrivals, and how often their intervals cover the truth."""

import json
import logging
import sys
import tempfile
import time
from pathlib import Path

from reporting import case, table

SCRIPT = Path(__file__).name
TYPES, BINS, DEGREE, ARRIVALS = 100, 50, 5, 10_000
HOURLY = (3, 2, 1, 1, 1, 2, 4, 7, 8, 7, 6, 6, 7, 7, 7, 8, 8, 9, 10, 10, 9, 8, 7, 5)
MONTHS = 400


def backtest(graphs):
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        for days in (30, 365):
            path = str(Path(folder) / f"{days}.csv")
            case("write_log", path, days, script=SCRIPT)
            for kind in ("weights", "values", "values and budgets"):
                run = case("whole_backtest", path, kind, cores=2, script=SCRIPT)
                rows.append(
                    [kind, days, *map(run.get, ("reading", "seconds", "megabytes", "programs"))]
                )
    table(
        f"`backtest` of {ARRIVALS:,} arrivals a day on {TYPES} types and {BINS} bins, from a CSV "
        "file, with 21 days of training and the five default policies, on two cores",
        ["Matched for", "Days", "Reading, s", "In all, s", "Peak MB", "Compilations"],
        sorted(rows),
    )


def coverage(graphs):
    run = case("covering_months", MONTHS, script=SCRIPT)
    table(
        f"The 95% interval of `bid-price`'s lead over `greedy`, on {MONTHS} months of 21 + 10 days",
        ["Mean lead", "Mean half-width", "Intervals that cover the mean lead, %"],
        [[run["lead"], run["reach"], 100 * run["covered"]]],
    )


def city(types, bins, capacity):
    """Each zone reaches a few depots, and keeps a share of the fare that depends on the depot."""
    import numpy as np

    import jaxmatch as jm

    rng, shares = np.random.default_rng(0), np.zeros((types, bins))
    for row in shares:
        row[rng.choice(bins, DEGREE, replace=False)] = rng.integers(70, 101, DEGREE) / 100
    return jm.Instance.from_matrix(shares, capacities=capacity, weights=True)


def rides(types, arrivals, days, seed):
    """Days whose volumes vary by 15%, with lognormal fares around each zone's own level."""
    import numpy as np
    import pandas as pd

    fixed, rng = np.random.default_rng(1), np.random.default_rng([2, seed])
    popularity, levels = fixed.dirichlet(np.full(types, 2)), fixed.normal(2.5, 0.3, types)
    day = np.repeat(np.arange(days), rng.poisson(arrivals * rng.gamma(44, 1 / 44, days)))
    hour = rng.choice(24, len(day), p=np.divide(HOURLY, sum(HOURLY)))
    seconds = np.sort(3600 * (24 * day + hour) + rng.integers(3600, size=len(day)))
    zones = rng.choice(types, len(day), p=popularity)
    fares = rng.lognormal(levels[zones], 0.6).round(2)
    return pd.DataFrame(
        {"time": np.datetime64("2026-01-01", "s") + seconds, "type": zones, "fare": fares}
    )


def write_log(path, days):
    rides(TYPES, ARRIVALS, days, 0).to_csv(path, index=False)
    return {}


def whole_backtest(path, kind):
    start = time.perf_counter()
    import jax

    import jaxmatch as jm

    messages, logger = [], logging.getLogger("jax")
    logger.handlers, logger.propagate = [logging.Handler()], False
    logger.handlers[0].emit = lambda record: messages.append(record.getMessage()[:30])
    jax.config.update("jax_log_compiles", True)
    instance = city(TYPES, BINS, 120)
    if "budgets" in kind:
        instance = instance.with_budgets(2700, ARRIVALS)
    log = jm.read_log(path, value_column="fare" if "values" in kind else None)
    reading = time.perf_counter() - start
    assert len(jm.backtest(instance, log, train=21).decisions)
    programs = sum(message.startswith("Finished XLA compilation") for message in messages)
    return {"reading": reading, "seconds": time.perf_counter() - start, "programs": programs}


def covering_months(months):
    """Every month has a forecast of its own. The truth is the mean lead over all of them."""
    import numpy as np

    import jaxmatch as jm

    instance, leads = city(8, 6, 4), []
    for seed in range(months):
        log = jm.read_log(rides(8, 50, 31, seed), value_column="fare")
        result = jm.backtest(instance, log, ["bid-price", "greedy"], train=21)
        leads.append(result.difference("bid-price", "greedy"))
    truth, (low, high) = np.mean([d.mean for d in leads]), np.transpose([d.mean_ci for d in leads])
    covered = np.mean((low <= truth) & (truth <= high))
    return {"lead": truth, "reach": np.mean(high - low) / 2, "covered": covered}


if __name__ == "__main__":
    print(json.dumps(globals()[sys.argv[1]](*json.loads(sys.argv[2]))))
