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
        first, *larger = runs = case("rollouts", policy, cores=1, script=SCRIPT)["sizes"]
        for law in LAWS:
            worst = max(run[law] / run["none"] for run in runs)
            steps = [run[law] / first[law] for run in larger]
            rows.append([f"`{policy}`, {law}", first[law], worst, *steps])
    table(
        "A rollout of 2,000 arrivals with durations on one core",
        ["Policy", "µs", "Over no durations", "Ten times the arrivals", "And the cars"],
        rows,
    )
