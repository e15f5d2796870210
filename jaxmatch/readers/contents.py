"""From a file to text: bounded reading, archives and encodings."""

import codecs
import contextlib
import gzip
import importlib
import io
import os
import re
import sys
import zipfile
import zlib
from collections.abc import Iterator, Sequence
from typing import Any

from jaxmatch.common.errors import InputError

MAX_BYTES = 2**30
MAX_EXPANSION = 100
FREE_EXPANSION = 2**24  # Up to this size, a compressed file may expand by any factor.
STANDARD_INPUT = "-"
TOO_DEEP = "It is nested past the limit; give a plain list of edges."
_CHUNK = 2**22

_OTHER_FORMATS = {
    rb"\xd0\xcf\x11\xe0": "an old or encrypted Excel workbook; save it as plain xlsx",
    rb"BZh\d1AY|\xfd7zXZ|7z\xbc\xaf|\x28\xb5\x2f\xfd|.{257}ustar[\0 ]": "an archive; unpack it",
    rb"ARROW1\0": "an Arrow file; load it with pandas and pass the DataFrame",
    rb"%PDF-|\x89PNG|\xff\xd8\xff|\x89HDF|\x80[\x04\x05]\x95": "not a table; export it as CSV",
}
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_LETTERS = "À-ÏÑ-ÖØ-Üß-ïñ-öø-üÿŒœ"
# What Western European text does not hold: other symbols, or accents with no plain letter near.
_NOT_WESTERN = re.compile(
    rf"[^\0-\x7f{_LETTERS}€£©®™°µºª¿¡«»‘’“”„–—…•·\xa0]|[{_LETTERS}]{{3}}"
    rf"|(?<![A-Za-z])[^\0-\x7f]{{2}}(?![A-Za-z])"
)
_FENCE = re.compile(r"\A(\s*)```[\w-]*[ \t]*(\n.*\n)```\s*\Z", re.DOTALL)


class ChoiceNote(str):
    """A note on which part of a file was read. A refusal repeats it, as a likely cause."""


@contextlib.contextmanager
def naming_source(source: object, notes: Sequence[str] = ()) -> Iterator[None]:
    """Start the message of an `InputError` with the name of `source` and any `ChoiceNote`."""
    try:
        yield
    except InputError as error:
        name = source if is_path(source) else f"the {type(source).__name__}"
        name = "standard input" if name == STANDARD_INPUT else name
        choice = "".join(f"{note} " for note in notes if isinstance(note, ChoiceNote))
        raise InputError(f"Cannot read {name}: {choice}{error}") from None


@contextlib.contextmanager
def parsing(what: str) -> Iterator[None]:
    """Turn the errors that a library's parser lets through, of any kind, into ours."""
    try:
        yield
    except (InputError, MemoryError):
        raise
    except RecursionError:
        raise InputError(TOO_DEEP) from None
    except Exception as error:
        cause = str(error)[:200]
        raise InputError(f"The {what} is cut short or damaged ({cause}); save it again.") from None


def require(module: str, what: str, extra: str) -> Any:
    """An optional library, or else the command that installs it."""
    try:
        return importlib.import_module(module)
    except ImportError:
        package = module.partition(".")[0]
        raise InputError(
            f"Reading {what} needs {package}, of jaxmatch's extra {extra!r}. "
            f"Install it with: pip install {package}"
        ) from None


def is_path(source: object) -> bool:
    """Whether `source` names a file."""
    return isinstance(source, str | os.PathLike)


def is_file(source: object) -> bool:
    """Whether `source` is a file, named or open."""
    return is_path(source) or callable(getattr(source, "read", None))


def read_bytes(source: Any) -> bytes:
    """The content of a path, an open file or standard input, unpacked if it is gzip."""
    if is_piped := isinstance(source, str) and source == STANDARD_INPUT:
        source = getattr(sys.stdin, "buffer", sys.stdin)
    try:
        if is_path(source):
            with open(source, "rb") as file:
                check_bytes(size := os.fstat(file.fileno()).st_size)
                data = file.read(size) + _read_all(file, None)  # A pipe states no size.
        else:
            data = _read_all(source, None)
    except InputError:
        raise
    except (OSError, ValueError) as error:
        remedy = "Check the path" if is_path(source) else "Open it for reading, in binary mode"
        raise InputError(f"{getattr(error, 'strerror', None) or error}. {remedy}.") from None
    if is_piped and not data:
        raise InputError(
            "It is empty, or was read already. Only one input can be -; give the others as files."
        )
    if data.startswith(b"\x1f\x8b"):
        packed = io.BytesIO(data)
        try:
            data = _read_all(gzip.GzipFile(fileobj=packed), packed)
        except (OSError, EOFError, zlib.error) as error:
            raise InputError(f"The gzip is cut short or damaged ({error}); get it again.") from None
    for mark, what in _OTHER_FORMATS.items():
        if re.match(mark, data, re.DOTALL):
            raise InputError(f"It is {what}.")
    return data


def zip_members(data: bytes) -> list[str] | None:
    """The names in a zip archive, whose sizes are checked, or None for other data."""
    if not data.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        return None
    with parsing("workbook or archive"), zipfile.ZipFile(io.BytesIO(data)) as archive:
        check_bytes(sum(member.file_size for member in archive.infolist()), len(data))
        return archive.namelist()


def check_bytes(size: int, packed: int | None = None) -> None:
    """Refuse content that is too large, or too large for the `packed` bytes that it came from."""
    if size > MAX_BYTES:
        raise InputError(f"It holds more than the limit of {MAX_BYTES:,} bytes; use a smaller one.")
    if packed is not None and size > max(FREE_EXPANSION, MAX_EXPANSION * packed):
        raise InputError(
            f"It expands past the limit of {MAX_EXPANSION} times its size. "
            "If you trust it, unpack it first."
        )


def decode(data: bytes, encoding: str | None, notes: list[str]) -> str:
    """`data` as text with plain line ends. `encoding` is for data that is not Unicode."""
    text = _decoded(data, encoding, notes).lstrip("\ufeff").removesuffix("\x1a")
    if "\r" in text:
        text = text.replace("\r\n", "\n").replace("\r", "\n")
    if fenced := _FENCE.match(text):
        text = fenced[1] + fenced[2]
    if not text or text.isspace():
        raise InputError("It is empty; export it again.")
    if len(re.findall(r"[\0-\x08\x0e-\x1a]", text[:4096])) > 2 + min(len(text), 4096) // 10:
        raise InputError("It holds binary data; give a text file or an xlsx workbook.")
    return text


def _read_all(file: Any, packed: io.BytesIO | None) -> bytes:
    """The rest of `file`, within the limits. `packed` is the compressed stream that it unpacks."""
    content = io.BytesIO()
    while chunk := file.read(_CHUNK):
        content.write(chunk.encode(errors="replace") if isinstance(chunk, str) else chunk)
        check_bytes(content.tell(), None if packed is None else packed.tell())
    return content.getvalue()


def _decoded(data: bytes, encoding: str | None, notes: list[str]) -> str:
    marked = next((name for mark, name in _BYTE_ORDER_MARKS.items() if data.startswith(mark)), None)
    # In UTF-16, every second byte of Latin text is zero: the odd ones if it is little-endian.
    for parity, name in ((1, "utf-16-le"), (0, "utf-16-be")):
        high, low = data[parity:4096:2], data[1 - parity : 4096 : 2]
        if marked is None and high.count(0) > max(len(high) // 2, 4 * low.count(0)):
            notes.append(f"Read as {name}, though it has no byte-order mark.")
            marked = name
    try:
        return data.decode(marked or "utf-8")
    except UnicodeDecodeError as error:
        before = data[: error.start].decode(marked or "utf-8", "replace")
        line = len((before + ".").splitlines())
    if marked:
        raise InputError(f"Line {line} is not {marked}, as the file's start is; retype that line.")
    if encoding is None:
        return _guessed(data, line, notes)
    try:
        return data.decode(encoding)
    except (LookupError, ValueError) as error:
        raise InputError(f"The encoding {encoding!r} fails ({error}); name another.") from None


def _guessed(data: bytes, line: int, notes: list[str]) -> str:
    """Text in a legacy code page, if there is little doubt about which."""
    import charset_normalizer

    lines = data[: 2**24].splitlines()
    sample = b"\n".join([row for row in lines if not row.isascii()][:2000])[: 2**16]
    lenient = sample.decode("utf-8", "replace")
    partly_utf8 = len(re.findall("[^\0-\x7f\ufffd]", lenient)) >= max(1, lenient.count("\ufffd"))
    if partly_utf8:
        raise InputError(f"Line {line} is not UTF-8, though other text in it is; retype that line.")
    name, sure = "cp1252", not _NOT_WESTERN.search(sample.decode("cp1252", "replace"))
    wide = [f"utf_{bits}{order}" for bits in (16, 32) for order in ("", "_be", "_le")]
    if not sure and (best := charset_normalizer.from_bytes(sample, cp_exclusion=wide).best()):
        name = best.encoding
        sure = len(sample) > 1000 and best.coherence > 0.5 and best.chaos < 0.05
    shown = sample.partition(b"\n")[0].decode(name, "replace")[:60]
    if sure:
        with contextlib.suppress(UnicodeDecodeError):
            text = data.decode(name)
            notes.append(f"It is not UTF-8. Guessed the encoding {name}, which gives {shown!r}.")
            return text
    raise InputError(
        f"Line {line} is not UTF-8, and its encoding is unclear ({name} gives {shown!r}). "
        "Name it with --encoding, or save the file as UTF-8."
    )
