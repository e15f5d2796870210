"""What `mean-field` costs to prepare, and to play beside `bid-price`."""

from reporting import case, table

SETTINGS = "weights=log-normal,weights_on=types"
CASES = (  # Types, bins, degree, capacity, arrivals.
    (200, 51, 4, 1, 100),
    (200, 60, 5, 4, 500),
    (2_000, 60, 20, 20, 4_000),
    (1_000, 1_000, 4, 1, 1_500),
    (40_000, 60, 3, 100, 8_000),
    (40_000, 4_000, 3, 2, 10_000),
    (40_000, 40_000, 10, 1, 40_000),
)


def pricing(graphs):
    rows = []
    for types, bins, degree, capacity, arrivals in CASES:
        spec = f"left-regular:n={types},bins={bins},degree={degree},capacities={capacity}"
        for model in ("capacities", *["disposal", "budgets"] * (types == 2_000)):
            arguments = f"{spec},{SETTINGS}", model, arrivals, max(500_000 // arrivals, 32)
            run = case("beside_bid_price", *arguments, cores=1, script="demanding_cases.py")
            ours, theirs = map(run["microseconds"].get, ("mean-field", "bid-price"))
            name = f"{types:,} × {bins:,} of degree {degree}, {model} of {capacity}"
            rows.append([name, run["preparation"], ours, theirs, ours / theirs])
    header = ["Instance", "Preparation, s", "µs per sequence", "`bid-price`", "Ratio"]
    table("`mean-field` on one core. Its preparation includes compiling", header, rows)
