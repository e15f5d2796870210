"""Finished points, one file each, named by a digest of everything that they depend on.

Points that no longer belong stay in the folder, and the table that they made is copied there as
`table-DIGEST.csv`.
"""

import json
import logging
from pathlib import Path
from typing import Any

from jaxmatch.common.errors import InputError
from jaxmatch.common.storage import atomic_write
from jaxmatch.studies.sweeps.fingerprints import fingerprint
from jaxmatch.studies.sweeps.point import FORMAT, Rows, format_of
from jaxmatch.views.reports import printable

log = logging.getLogger(__name__)


class Store:
    """A folder of points. Nothing in it is ever deleted, so several sweeps may share it."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        try:
            folder.mkdir(exist_ok=True)
        except OSError as error:
            raise InputError(
                f"Cannot make the folder {folder}: {error.strerror}. Save the table elsewhere."
            ) from error

    def keys(self) -> set[str]:
        """The key of every saved point."""
        return {path.stem for path in self.folder.glob("*.json")}

    def load(self, key: str) -> Rows | None:
        """The rows of a saved point, or None if its file is damaged."""
        path = self.folder / f"{key}.json"
        try:
            saved = json.loads(path.read_bytes())
            newer = saved["format"] > FORMAT
            if not newer and saved["checksum"] == _checksum(key, saved["rows"]):
                return saved["rows"]
        except (OSError, ValueError, KeyError, TypeError):
            newer = False
        if newer:
            raise InputError(f"{path} has format {saved['format']}; upgrade jaxmatch to read it.")
        log.warning("%s is damaged, so its point runs again.", printable(str(path)))
        return None

    def save(self, key: str, about: dict[str, Any], rows: Rows) -> None:
        """Write one point, whole or not at all. `about` is for people who look inside."""
        checksum = _checksum(key, rows)
        saved = {"format": format_of(rows), "point": about, "rows": rows, "checksum": checksum}
        try:
            with atomic_write(self.folder / f"{key}.json") as file:
                file.write(json.dumps(saved, indent=1).encode() + b"\n")
        except InputError as error:
            raise InputError(f"{error} Run again to resume from the points saved.") from error

    def keep_table(self, table: Path) -> None:
        """Copy a table that is about to be replaced, and that no run may be able to make again."""
        if not table.exists():
            return
        try:
            content = table.read_bytes()
        except OSError as error:
            raise InputError(
                f"Cannot read {table} to keep a copy: {error.strerror}. Move it, and run again."
            ) from error
        copy = self.folder / f"table-{fingerprint(content)[:16]}.csv"
        if not copy.exists():
            with atomic_write(copy) as file:
                file.write(content)
            log.warning("The earlier table is kept as %s.", printable(str(copy)))


def _checksum(key: str, rows: Rows) -> str:
    return fingerprint(json.dumps([key, rows], sort_keys=True))
