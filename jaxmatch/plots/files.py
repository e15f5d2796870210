"""Saving figures: the formats, and the fonts that a PDF embeds."""

import contextlib
import functools
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import matplotlib
from matplotlib.figure import Figure

from jaxmatch.common.errors import InputError
from jaxmatch.common.storage import PathLike, atomic_write, check_writable

FORMATS = ("png", "svg", "pdf", "jpg", "jpeg")
TRUETYPE = 42


def embed_truetype(figure: Figure) -> None:
    """Make `figure.savefig` embed TrueType fonts. Publishers refuse the default, Type 3.

    Matplotlib reads the font type from its global settings while it saves, and has no setting for
    one figure. So this figure gets a `savefig` that changes them for the length of the call.
    """
    # A partial, unlike a closure, lets the figure still be pickled and copied.
    vars(figure).setdefault("savefig", functools.partial(_save_with_truetype, figure))


def _save_with_truetype(figure: Figure, fname: Any, **options: Any) -> None:
    from matplotlib.backends.backend_pdf import PdfPages

    # A file of several pages writes its fonts when it closes, after this call has returned. Text
    # that was encoded for another font type than the one in force by then would be unreadable.
    is_page = isinstance(fname, PdfPages)
    settings: Any = {} if is_page else {"pdf.fonttype": TRUETYPE, "ps.fonttype": TRUETYPE}
    with matplotlib.rc_context(settings):
        type(figure).savefig(figure, fname, **options)


def check_picture(path: PathLike) -> str:
    """The format that `path` names. Call it before any work, to refuse a bad path early."""
    kind = Path(path).suffix.lower().removeprefix(".")
    if kind not in FORMATS:
        endings = ", ".join(f".{name}" for name in FORMATS)
        raise InputError(f"Cannot draw {path}: end its name in one of {endings}.")
    check_writable(path)
    return kind


@contextlib.contextmanager
def picture(path: PathLike, size: tuple[float, float]) -> Iterator[Figure]:
    """Yield a figure, then save it. It needs no display and leaves pyplot alone."""
    kind = check_picture(path)
    figure = Figure(figsize=size, layout="constrained")
    yield figure
    with atomic_write(path) as file:
        figure.savefig(file, format=kind, dpi=120, bbox_inches="tight")
