"""Carrying the books of one plan over to another, by the bins' labels."""

from fractions import Fraction

import numpy as np

from jaxmatch.common.errors import InputError
from jaxmatch.engine.online.occupancy import empty_occupancy
from jaxmatch.instances.instance import Instance
from jaxmatch.plans.ledger import Account, Held, Ledger


def handed_over(
    ledger: Ledger, held: Held | None, instance: Instance
) -> tuple[Ledger, Held | None]:
    """The books of `ledger` and `held`, opened anew for `instance`.

    A new bin starts empty. A bin that `instance` lacks keeps its account, in case it comes back.
    """
    accounts = _accounts(ledger, held)
    weights = (weight for account in accounts.values() for weight in account.held)
    if ledger.instance._fine or (
        instance.disposal and any(weight % instance._units.unit for weight in weights)
    ):
        instance = instance._for_values
    places = _refilled(accounts, instance) if instance.disposal else None
    own = [accounts.get(label, Account()) for label in instance.bin_labels]
    taken, spent = [one.taken for one in own], np.array([float(one.spent) for one in own])
    counts = ledger.arrivals, ledger.matched
    return Ledger(instance, taken, [0] * instance.bins, spent, *counts, accounts), places


def _accounts(ledger: Ledger, held: Held | None) -> dict[str, Account]:
    """The account of every bin that has held or paid anything, under this plan or earlier ones."""
    instance, accounts, loads = ledger.instance, dict(ledger.earlier), ledger.loads.tolist()
    for bin_ in np.flatnonzero(np.add(ledger.taken, ledger.spent)).tolist():
        taken, weights = ledger.taken[bin_], ()
        if held is not None:
            taken, capacity = loads[bin_], instance.capacities[bin_]
            units = held[bin_, capacity - taken : capacity].tolist()
            weights = tuple(amount * instance._units.unit for amount in units)
        accounts[instance.bin_labels[bin_]] = Account(
            taken, ledger.earned(bin_), ledger.paid(bin_), weights
        )
    return accounts


def _refilled(accounts: dict[str, Account], instance: Instance) -> Held:
    """The weights in each bin's places. A bin that shrank drops its lightest from `accounts`."""
    empty, unit = empty_occupancy(instance).held, instance._units.unit
    assert empty is not None
    places = empty.whole()
    for bin_, label in enumerate(instance.bin_labels):
        if (account := accounts.get(label)) is None:
            continue
        if len(account.held) < account.taken:
            raise InputError(
                f"This plan has free disposal, and the earlier one kept no weights of what bin "
                f"{label!r} holds. In the place of after, give held={{bin: [weight, ...]}}."
            )
        capacity = int(instance.capacities[bin_])
        surplus = max(len(account.held) - capacity, 0)
        kept, dropped = account.held[surplus:], sum(account.held[:surplus], Fraction(0))
        accounts[label] = Account(len(kept), account.earned - dropped, account.spent, kept)
        places[bin_, capacity - len(kept) : capacity] = [round(weight / unit) for weight in kept]
    return places
