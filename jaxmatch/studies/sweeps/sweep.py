"""Running a grid of simulations, here or on a cluster, into one tidy table."""

import contextlib
import logging
import os
import sys
from collections.abc import Generator, Mapping
from pathlib import Path
from typing import Any

import pandas as pd
from rich.console import Console

from jaxmatch.common.errors import InputError
from jaxmatch.common.storage import PathLike, check_writable
from jaxmatch.common.wording import counted
from jaxmatch.runtime.cluster import Cluster, connect, versions
from jaxmatch.runtime.source_code import source_fingerprint
from jaxmatch.studies.sweeps.fingerprints import fingerprint
from jaxmatch.studies.sweeps.grid import Grid, read_grid
from jaxmatch.studies.sweeps.options import option_cells, option_columns
from jaxmatch.studies.sweeps.point import Rows, failed_rows, format_of, run_point
from jaxmatch.studies.sweeps.store import Store
from jaxmatch.studies.sweeps.summary import PARTS, SETTINGS, outcome_text
from jaxmatch.views.progress import progress_bar
from jaxmatch.views.reports import printable
from jaxmatch.views.spreadsheets import write_table

ESTIMATES = ("ratio", "ci_low", "ci_high", "mean", "stderr", "opt_mean", "opt_stderr", "guarantee")
MATCHED = ("matched", "opt_matched")
SIZES = ("types", "bins", "edges", "horizon", "sequences")
WITH_OPTIONS = 3  # A table's format. Saved points hold no options, and keep their own formats.
SOURCE = source_fingerprint()  # At import: a later edit on disk is not the code that runs.

log = logging.getLogger(__name__)


def sweep(
    grid: PathLike | Mapping[str, Any],
    out: PathLike | None = None,
    *,
    scheduler: Any = None,
    progress: bool | None = None,
) -> pd.DataFrame:
    """Simulate every combination of instances, regimes, forecasts and settings.

    The table has one row for each point and policy. A point that fails is logged and gets the
    status "failed", and the others go on.

    Args:
        grid: A TOML file, or a dictionary of the same form, which may also hold `Instance` and
            `Policy` objects.
        out: A CSV file for the table. Each finished point is then saved at once, in a folder
            beside it, and the same call resumes. Without it, nothing is written.
        scheduler: The address of a Dask scheduler, or a `Client`, whose workers run the points.
        progress: Whether to show a progress bar. By default, only on a terminal or in a notebook.
            With True, output that is redirected gets a line as each point finishes.

    Example:
        >>> graph = jm.Instance.from_matrix([[1, 1], [1, 0]])
        >>> grid = {"instances": graph, "regimes": {"load": [1, 2]}, "policies": "greedy"}
        >>> table = jm.sweep(grid | {"samples": 1000})
        >>> table["regime_load"].tolist(), table["ratio"].round(1).tolist()
        ([1.0, 2.0], [0.9, 1.0])
    """
    found = read_grid(grid)
    store = None if out is None else _store_for(Path(out), found.files)
    software = {f"{name}_version": version for name, version in versions().items()}
    common = fingerprint([found.policies, software, SOURCE])
    keys = [fingerprint([common, s.digest, point.columns()])[:32] for s, point in found.points]
    rows = {} if store is None else _resume(store, keys)
    missing = [number for number in range(len(keys)) if number not in rows]
    console = Console(stderr=True)
    in_lines = bool(progress) and not (console.is_terminal or console.is_jupyter)
    with (
        connect(scheduler if missing else None) as cluster,
        progress_bar("Points", len(keys), progress and not in_lines, len(rows)) as advance,
        contextlib.closing(_outcomes(found, missing, cluster)) as outcomes,
    ):
        for number, outcome in outcomes:
            point = found.points[number][1]
            if isinstance(outcome, Exception):
                kind = "" if isinstance(outcome, InputError) else f"{type(outcome).__name__}: "
                log.error("%s", printable(f"Failed at {point}: {kind}{outcome}"))
                outcome = failed_rows(found.policies, f"{kind}{outcome}")
            elif store is not None:
                store.save(keys[number], point.columns() | software, outcome)
            rows[number] = outcome
            advance(1)
            if in_lines:
                line = f"{len(rows):,} of {len(keys):,}: {point}: {outcome_text(outcome)}"
                print(printable(line), file=sys.stderr, flush=True)
    version = max(map(format_of, rows.values()))
    table = _table(found, rows, version)
    table = table.assign(**software, format=WITH_OPTIONS if option_columns(table) else version)
    if out is not None:
        if store is not None and store.keys().difference(keys):
            store.keep_table(Path(out))
        write_table(table, out)
    return table


def _store_for(out: Path, inputs: list[Path]) -> Store:
    if out.suffix.lower() != ".csv":
        raise InputError(f"The table would go to {out}; give a name that ends in .csv.")
    check_writable(out)
    if out.exists() and any(file.exists() and os.path.samefile(out, file) for file in inputs):
        raise InputError(f"{out} is an input of this sweep; save the table under another name.")
    return Store(out.with_suffix(".points"))


def _resume(store: Store, keys: list[str]) -> dict[int, Rows]:
    saved, folder = store.keys(), printable(str(store.folder))
    loaded = {number: store.load(key) for number, key in enumerate(keys) if key in saved}
    rows = {number: found for number, found in loaded.items() if found is not None}
    if others := len(saved.difference(keys)):
        log.warning(
            "%d of the points in %s came from other settings, inputs, policies or versions. "
            "%s kept there, and left out of this table.",
            *(others, folder, "It is" if others == 1 else "They are"),
        )
    if rows:
        points, are = counted(len(keys), "point"), "is" if len(keys) == 1 else "are"
        log.warning("Resuming: %d of %s %s saved in %s.", len(rows), points, are, folder)
    return rows


def _outcomes(
    grid: Grid, numbers: list[int], cluster: Cluster | None
) -> Generator[tuple[int, Rows | Exception], None, None]:
    """Run the points with the given numbers, and yield each one's rows or error as it ends."""
    chosen = ((number, *grid.points[number]) for number in numbers)
    if cluster is not None:
        policies = cluster.send(grid.policies)
        jobs = ((n, (point, cluster.send(s.instance), policies)) for n, s, point in chosen)
        yield from cluster.run(run_point, jobs)
        return
    for number, subject, point in chosen:
        outcome: Rows | Exception
        try:
            outcome = run_point(point, subject.instance, grid.policies)
        except Exception as error:
            outcome = error
        yield number, outcome


def _table(grid: Grid, rows: dict[int, Rows], version: int) -> pd.DataFrame:
    options = {policy.name: option_cells(policy) for policy in grid.policies}
    records = [
        point.columns() | row | options[row["policy"]]
        for number, (_, point) in enumerate(grid.points)
        for row in rows[number]
    ]
    present = dict.fromkeys(key for record in records for key in record)
    axes = [key for part in (*PARTS, "policy") for key in present if key.partition("_")[0] == part]
    figures = [*ESTIMATES, *MATCHED, "yardstick"] if version > 1 else ESTIMATES
    columns = [*axes, *figures, *SIZES, *SETTINGS, "status", "notes"]
    # Whole numbers stay whole beside an empty cell, so that a 64-bit seed keeps its digits.
    cells = {column: [record.get(column) for record in records] for column in columns}
    table = pd.DataFrame({column: _column(values) for column, values in cells.items()})
    return table.astype({c: float for c in (*ESTIMATES, *MATCHED, "precision") if c in table})


def _column(values: list[Any]) -> Any:
    if None in values and {type(value) for value in values} == {int, type(None)}:
        huge = max(filter(None, values), default=0) >= 2**63
        return pd.array(values, "UInt64" if huge else "Int64")
    return values
