"""A user's policy, named as `file.py:NAME`."""

import functools
import runpy
import sys
import traceback
from pathlib import Path
from typing import Any

from jaxmatch.common.errors import InputError, unknown_name
from jaxmatch.common.specs import parse_spec
from jaxmatch.engine.online.policy import Policy

# No module has this name once the file has run, so a cluster is sent its functions whole.
MODULE = "jaxmatch_policy_file"
TRUTHS = {"true": True, "false": False, "1": True, "0": False}


def from_file(spec: str, folder: Path) -> Policy:
    """The policy that `file.py:NAME` or `file.py:NAME:key=value,...` names, from `folder`."""
    place, options = parse_spec(spec)
    file, _, name = place.rpartition(":") if ".py:" in place else (place, "", "")
    try:
        members = _run((folder / file).resolve(), (folder / file).read_bytes())
    except OSError as error:
        raise InputError(
            f"Cannot open the policy file {folder / file}: {error.strerror}. Check the path."
        ) from error
    policies = {key: value for key, value in members.items() if isinstance(value, Policy)}
    if not policies:
        raise InputError(
            f"{file} defines no policy. Add NAME = jaxmatch.Policy(...) at its top level."
        )
    if not name:
        raise InputError(f"Say which policy of {file} to use, as in {file}:{next(iter(policies))}.")
    if name not in policies:
        raise unknown_name(f"{file} policy", name, policies)
    policy = policies[name]
    return policy.with_options(**{k: _typed(policy, k, value) for k, value in options.items()})


@functools.lru_cache(maxsize=32)
def _run(path: Path, content: bytes) -> dict[str, Any]:
    """The file's globals. It runs again only for other `content`, since new functions recompile."""
    sys.path.insert(0, str(path.parent))  # Like a script, it may import the modules beside it.
    try:
        return runpy.run_path(str(path), run_name=MODULE)
    except (Exception, SystemExit) as error:
        frames = traceback.extract_tb(error.__traceback__)
        lines = [f", line {frame.lineno}" for frame in frames if frame.filename == str(path)]
        raise InputError(
            f"The policy file {path}{''.join(lines[-1:])} raised {type(error).__name__}: "
            f"{str(error).rstrip('.')}. Mend it so that it can be imported."
        ) from error
    finally:
        sys.path.remove(str(path.parent))


def _typed(policy: Policy, key: str, value: Any) -> Any:
    """`value` for the option `key`. The text "false" would count as true, so a flag is read."""
    if not isinstance(policy.options.get(key), bool):
        return value
    if str(value).lower() not in TRUTHS:
        raise InputError(f"{key} of policy {policy.name!r} is {value!r}; give true or false.")
    return TRUTHS[str(value).lower()]
