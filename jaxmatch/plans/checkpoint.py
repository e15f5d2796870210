"""The state file of an allocator."""

from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from jaxmatch.common.errors import InputError
from jaxmatch.common.storage import PathLike
from jaxmatch.instances.instance import Instance
from jaxmatch.plans.container import Container
from jaxmatch.plans.ledger import Account, Held, Ledger
from jaxmatch.plans.memory import Entry

STATE = Container("state", 2, "Resume from an earlier copy, or begin from loads with plan.start.")


class Checkpoint(NamedTuple):
    """All that an allocator knows beyond its plan."""

    seed: int
    ledger: Ledger
    held: Held | None
    memory: dict[str, Entry] | None


def write_checkpoint(path: PathLike, checkpoint: Checkpoint, digest: str) -> None:
    """Write the state of an allocator of the plan with that `digest`, atomically."""
    seed, ledger, held, memory = checkpoint
    assert memory is not None
    arrays: list[np.ndarray] = []

    def number(array: np.ndarray) -> int:
        arrays.append(array)
        return len(arrays) - 1

    header = {
        "plan": digest,
        "seed": seed,
        "arrivals": ledger.arrivals,
        "matched": ledger.matched,
        "unit": str(ledger.instance._units.unit),
        "taken": ledger.taken,
        "earned": ledger.units,
        "spent": number(ledger.spent),
        "held": None if held is None else number(held),
        "policy": {name: one | {"values": number(one["values"])} for name, one in memory.items()},
    }
    later = {
        "values": ledger.instance._fine,
        "earlier": {
            label: [taken, str(earned), str(spent), list(map(str, weights))]
            for label, (taken, earned, spent, weights) in ledger.earlier.items()
        },
    }
    if ledger.offers:
        later["offers"] = [[*offer, count] for offer, count in ledger.offers.items()]
    if any(later.values()):
        STATE.write(path, header | later, arrays, 2)
    else:
        STATE.write(path, header, arrays, 1)


def read_checkpoint(path: PathLike, instance: Instance, digest: str) -> Checkpoint:
    """The state in a file, if it belongs to the plan of this `instance` and `digest`."""
    with STATE.opened(path) as (header, array):
        if header["plan"] != digest:
            raise InputError(
                f"{path} was saved under another plan. Resume with the plan that it came from, or "
                "begin this one from the bins' loads with plan.start."
            )
        instance = instance._for_values if header.get("values") else instance
        earlier = {label: _account(*parts) for label, parts in header.get("earlier", {}).items()}
        books = header["taken"], header["earned"], array(header["spent"])
        offers = {(str(type_), str(bin_)): n for type_, bin_, n in header.get("offers", ())}
        counts = [header["seed"], header["arrivals"], header["matched"], *books[0], *books[1]]
        counts += offers.values()
        if (
            any(len(part) != instance.bins for part in books)
            or not all(isinstance(count, int) and count >= 0 for count in counts)
            or header["unit"] != str(instance._units.unit)
        ):
            raise ValueError("its books do not fit the plan")
        return Checkpoint(
            header["seed"],
            Ledger(instance, *books, header["arrivals"], header["matched"], earlier, offers),
            array(header["held"]) if instance.disposal else None,
            {
                name: one | {"values": array(one["values"])}
                for name, one in header["policy"].items()
            },
        )


def _account(taken: Any, earned: str, spent: str, held: list[str]) -> Account:
    return Account(int(taken), Fraction(earned), Fraction(spent), tuple(map(Fraction, held)))
