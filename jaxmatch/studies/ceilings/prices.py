"""All that the ceiling reads from the model of `mean-field`.

A poor price only loosens the ceiling. It stays an upper bound whatever is returned here.
"""

from collections.abc import Callable

import numpy as np
from jaxtyping import Float

from jaxmatch.guides.briefing import Briefing
from jaxmatch.policies.prepared import prepare_tables
from jaxmatch.policies.priced.curves import price_at
from jaxmatch.policies.registry import built_in

OfBins = Float[np.ndarray, " bins"]
Prices = Callable[[float, OfBins], OfBins]
"""From a share of the horizon and each bin's room, to what each bin would lose with one place."""


def mean_field_prices(briefing: Briefing) -> Prices:
    """The prices as the model sees them before the first arrival."""
    tables = prepare_tables(built_in("mean-field:refreshes=0"), briefing)
    ladders, bounds = tables.market.ladders, tables.market.stages.bounds
    values = np.pad(tables.values, ((0, 0), (1, 0), (0, 0)))  # A full bin is worth nothing.
    _, levels, bins = tables.values.shape

    def prices(time: float, room: OfBins) -> OfBins:
        stage = min(int(np.searchsorted(bounds, time, "right")), len(bounds) - 1) - 1
        along = (time - bounds[stage]) / (bounds[stage + 1] - bounds[stage])
        now = values[stage] + along * (values[stage + 1] - values[stage])

        def value(stock: OfBins) -> OfBins:
            lower, share = ladders.locate(np.maximum(stock, 0), levels, np)
            low, high = (now[np.minimum(k, levels), np.arange(bins)] for k in (lower, lower + 1))
            return low + share * (high - low)

        stock = np.minimum(room, ladders.top)
        on_ladders = np.fmax(value(stock) - value(stock - 1), 0)
        if tables.large is None:
            return on_ladders
        demand, curves, _ = tables.large
        knot, share = map(np.asarray, demand.locate(np.float32(time)))
        cells, middle = knot * bins + np.arange(bins), np.maximum(stock - 0.5, 0)
        return np.where(
            demand.large, price_at(curves, np.take, cells, share, middle, np), on_ladders
        )

    return prices
