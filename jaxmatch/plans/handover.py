"""Carrying the books of one plan over to another, by the bins' labels."""

import numpy as np

from jaxmatch.instances.instance import Instance
from jaxmatch.models.capacities.books import books_of
from jaxmatch.plans.ledger import Account, Held, Ledger


def handed_over(
    ledger: Ledger, held: Held | None, instance: Instance
) -> tuple[Ledger, Held | None]:
    """The books of `ledger` and `held`, opened anew for `instance`.

    A new bin starts empty. A bin that `instance` lacks keeps its account, in case it comes back.
    """
    accounts = _accounts(ledger, held)
    weights = (weight for account in accounts.values() for weight in account.held)
    is_finer = any(weight % instance._units.unit for weight in weights)
    if ledger.instance._fine or (is_finer and instance.disposal):
        instance = instance._for_values
    places = books_of(instance).carried_over(accounts)
    own = [accounts.get(label, Account()) for label in instance.bin_labels]
    taken, spent = [one.taken for one in own], np.array([float(one.spent) for one in own])
    counts = ledger.arrivals, ledger.matched
    return Ledger(
        instance, taken, [0] * instance.bins, spent, *counts, accounts, dict(ledger.offers)
    ), places


def _accounts(ledger: Ledger, held: Held | None) -> dict[str, Account]:
    """The account of every bin that has held or paid anything, under this plan or earlier ones."""
    instance, accounts, loads = ledger.instance, dict(ledger.earlier), ledger.loads.tolist()
    for bin_ in np.flatnonzero(
        np.add(ledger.taken, ledger.spent) + list(map(bool, ledger.units))
    ).tolist():
        taken, weights = ledger.taken[bin_], ()
        if held is not None:
            taken, capacity = loads[bin_], instance.capacities[bin_]
            units = held[bin_, capacity - taken : capacity].tolist()
            weights = tuple(amount * instance._units.unit for amount in units)
        accounts[instance.bin_labels[bin_]] = Account(
            taken, ledger.earned(bin_), ledger.paid(bin_), weights
        )
    return accounts
