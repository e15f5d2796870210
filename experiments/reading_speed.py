"""Time `read_instance` on edge tables in CSV, beside `pandas.read_csv`.

    python experiments/reading_speed.py [EDGES ...]

Each time is the least CPU time of three readings, in seconds. The tables have ten edges a type.
pandas reads once as it chooses, and once with the labels as Python strings, as jaxmatch keeps them.
"""

import sys
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import jaxmatch as jm

ROWS = {
    "numbers": ("type,bin", "{},{}"),
    "names": ("type,bin", "keyword {},advertiser_{}"),
    "quoted": ('"type","bin"', '"t{}","b{}"'),
    "with bids": ("type,bin,bid", "t{},b{},{:.2f}"),
}


def write_table(path: Path, edges: int, headings: str, row: str) -> None:
    rng = np.random.default_rng(0)
    types, bins = rng.integers(edges // 10, size=(2, edges)).tolist()
    with path.open("w") as file:
        file.write(headings + "\n")
        file.writelines(map(f"{row}\n".format, types, bins, (100 * rng.random(edges)).tolist()))


def seconds(read: Callable[[Path], object], path: Path) -> float:
    times = []
    for _ in range(3):
        start = time.process_time()
        read(path)
        times.append(time.process_time() - start)
    return min(times)


def main(sizes: list[int]) -> None:
    as_text = partial(pd.read_csv, dtype={"type": object, "bin": object})
    print("| Edges | Labels | pandas | pandas, text | jaxmatch |\n|---|---|---|---|---|")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "edges.csv")
        for edges in sizes:
            for name, form in ROWS.items():
                write_table(path, edges, *form)
                times = (seconds(read, path) for read in (pd.read_csv, as_text, jm.read_instance))
                print(f"| {edges:,} | {name} |", *(f"{time:.2f} |" for time in times), flush=True)


if __name__ == "__main__":
    main([int(size) for size in sys.argv[1:]] or [10**6, 10**7])
