"""Instances from files."""

import os
from pathlib import Path

import numpy as np
import scipy.io

from jaxmatch.errors import InputError
from jaxmatch.instances.instance import Instance
from jaxmatch.instances.limits import check_size


def read_instance(path: str | os.PathLike[str], *, horizon: int | None = None) -> Instance:
    """Read a Matrix Market file, or a list of `type bin` pairs that count from 0."""
    try:
        with Path(path).open("rb") as file:
            is_matrix_market = file.read(14).lower() == b"%%matrixmarket"
        if is_matrix_market:
            types, bins, edges, *_ = scipy.io.mminfo(path)
            check_size("The header", types=types, bins=bins, edges=edges)
            return Instance.from_matrix(scipy.io.mmread(path), horizon=horizon)
        pairs = np.loadtxt(path, dtype=np.int64, comments=("#", "%"), ndmin=2)
        return Instance.from_edges(pairs, horizon=horizon)
    except OSError as error:
        raise InputError(f"Cannot open {path}: {error.strerror}. Check the path.") from error
    except ValueError as error:
        raise InputError(f"Cannot read {path}: {error}") from error
