"""What a saved result depends on in jaxmatch itself: its files, and its modules in memory."""

import hashlib
import os
import sys
import types
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import jaxmatch

PACKAGE = Path(__file__).parents[1]
ONLY_SHOW_RESULTS = ("cli", "plots", "views")


def source_fingerprint(package: Path = PACKAGE) -> str:
    """A digest of jaxmatch's own code, which can change while its version stays."""
    digest = hashlib.sha256()
    for name, path in _source_files(package):
        # A checkout's line endings do not count.
        text = Path(path).read_bytes().replace(b"\r\n", b"\n")
        digest.update(ascii(name).encode() + hashlib.sha256(text).digest())
    return digest.hexdigest()


def source_is_loaded_code() -> bool:
    """Whether the files are the code that runs, because none has changed since the import."""
    changes = [os.stat(path).st_ctime for _, path in _source_files(PACKAGE)]
    return bool(changes) and max(changes) < jaxmatch._imported_at


def is_ours(module: str | None) -> bool:
    """Whether the module of that name is part of jaxmatch."""
    return (module or "").partition(".")[0] == "jaxmatch"


def is_library(module: str | None) -> bool:
    """Whether the module of that name is installed code, and not the user's own."""
    package = (module or "").partition(".")[0]
    if package in ("jaxmatch", "jax", "jaxlib", "numpy", "scipy") or (
        package in sys.stdlib_module_names
    ):
        return True
    file = getattr(sys.modules.get(package), "__file__", None) or ""
    return package != "__main__" and ("site-packages" in file or "dist-packages" in file)


def reachable_members(modules: Iterable[str]) -> list[tuple[str, Any]]:
    """The members of those of our modules, of their classes, and of all ours that they import.

    This folder is left out: it launches programs, and is no part of them.
    """
    members: list[tuple[str, Any]] = []
    waiting, seen = list(modules), set()
    while waiting:
        module = waiting.pop()
        if module in seen or not _may_be_traced(module):
            continue
        seen.add(module)
        for name, value in list(vars(sys.modules[module]).items()):
            if name.startswith("__"):
                continue
            members.append((f"{module}.{name}", value))
            home = value.__name__ if isinstance(value, types.ModuleType) else home_of(value)
            waiting.append(home)
            if isinstance(value, type) and home == module:
                own = (item for item in vars(value).items() if not item[0].startswith("__"))
                members += [(f"{module}.{name}.{key}", member) for key, member in own]
    return sorted(members, key=lambda member: member[0])


def home_of(value: Any) -> str:
    """The name of the module that defines a function or a class, or else the class of `value`."""
    return getattr(value, "__module__", None) or type(value).__module__


def _may_be_traced(module: str) -> bool:
    if not is_ours(module) or module.startswith(f"{__package__}."):
        return False
    # A package's members are whichever of its modules happen to be loaded.
    return not hasattr(sys.modules[module], "__path__")


def _source_files(package: Path) -> list[tuple[str, str]]:
    """Each file that may affect a result, with its path inside `package`."""
    found = []
    for folder, inner, files in os.walk(package):
        inner[:] = [name for name in inner if name not in (*ONLY_SHOW_RESULTS, "__pycache__")]
        # A name that starts with a dot is an editor's lock or swap file.
        paths = (os.path.join(folder, f) for f in files if f.endswith(".py") and f[0] != ".")
        found += [(path[len(str(package)) :].replace(os.sep, "/"), path) for path in paths]
    return sorted(found)
