"""Bins that come back: the LP bound beside a loop of HiGHS, and what durations add to a rollout."""

from reporting import case, table

SCRIPT = "returns_cases.py"
LAWS = ("fixed", "exponential")
BOUNDS = ((200, 256, 8), (2_000, 64, 1))  # Arrivals, our sequences, and those of HiGHS.
POLICIES = ("greedy", "ranking", "random")


def returns(graphs):
    rows = []
    for law in LAWS:
        for sizes in BOUNDS:
            run = case("beside_highs", law, *sizes, cores=1, script=SCRIPT)
            ours, theirs = run["ours"], run["highs"]
            rows.append([law, sizes[0], ours, theirs, theirs / ours, run["excess"], run["compile"]])
    table(
        "The bound with durations on one core, ms per sequence",
        ["Law", "Arrivals", "jaxmatch", "HiGHS", "HiGHS / ours", "Most above, %", "Compile, s"],
        rows,
    )
    rows = []
    for policy in POLICIES:
        run = case("rollouts", policy, cores=1, script=SCRIPT)
        for law in LAWS:
            short, long = (run[str(arrivals)] for arrivals in (2_000, 20_000))
            ratios = short[law] / short["none"], long[law] / long["none"], long[law] / short[law]
            rows.append([f"`{policy}`, {law}", short[law], long[law], *ratios])
    table(
        "A rollout with durations on one core, µs per sequence. The fleet grows with the arrivals",
        ["Policy", "2,000", "20,000", "Over none, 2,000", "Over none, 20,000", "20,000 / 2,000"],
        rows,
    )
