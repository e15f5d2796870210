"""Instances from files."""

import os
from pathlib import Path

import numpy as np
import scipy.io

from jaxmatch.errors import InputError
from jaxmatch.instances.instance import Instance
from jaxmatch.instances.limits import check_size
from jaxmatch.readers.writing import parse_instance_file


def read_instance(path: str | os.PathLike[str], *, horizon: int | None = None) -> Instance:
    """Read a Matrix Market file, or a list of `type bin` pairs that count from 0."""
    try:
        with Path(path).open("rb") as file:
            start = file.read(14).lower()
        if start.startswith(b"{"):
            instance = parse_instance_file(Path(path).read_text("utf-8"))
            return instance if horizon is None else instance.with_horizon(horizon)
        if start == b"%%matrixmarket":
            types, bins, edges, *_ = scipy.io.mminfo(path)
            check_size("The header", types=types, bins=bins, edges=edges)
            return Instance.from_matrix(scipy.io.mmread(path), horizon=horizon)
        pairs = np.loadtxt(path, dtype=np.int64, comments=("#", "%"), ndmin=2)
        return Instance.from_edges(pairs, horizon=horizon)
    except OSError as error:
        raise InputError(f"Cannot open {path}: {error.strerror}. Check the path.") from error
    except ValueError as error:
        raise InputError(f"Cannot read {path}: {error}") from error
