"""Why an arrival would go where it goes: each neighbour's gain, price and room."""

from __future__ import annotations

import dataclasses
import math
from typing import TYPE_CHECKING, Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float, Int

from jaxmatch.engine.arrays import Table
from jaxmatch.engine.online.arrival import Arrival, Serve
from jaxmatch.engine.online.chunks import Chunks
from jaxmatch.engine.online.occupancy import Occupancy
from jaxmatch.engine.online.rollout import Position
from jaxmatch.engine.online.scan import ArrivalBatch
from jaxmatch.instances.limits import MAX_CAPACITY
from jaxmatch.plans import programs
from jaxmatch.plans.ledger import Ledger
from jaxmatch.policies.completion import SUFFIX
from jaxmatch.runtime.programs import program
from jaxmatch.views.reports import Report, Reported

if TYPE_CHECKING:
    import pandas as pd

OTHER_SCORES = ("proposals", "threshold")
"""These rank the neighbours as priced rules do, but by a score that is not gain less price."""


class Neighbour(NamedTuple):
    """What one bin offers an arrival.

    Attributes:
        gain: What the arrival would add to the value there, on average if its offer may fail.
        price: What the policy sets against that gain. None if it has no prices, or if the bin
            would refuse the arrival.
        room: The places left in the bin. One that is off its shift has none.
        budget: What the bin can still pay.
    """

    gain: float
    price: float | None
    room: int
    budget: float


@dataclasses.dataclass(frozen=True, repr=False)
class Explanation(Reported):
    """What `Allocator.explain` found. It prints as a table.

    Attributes:
        type: The arrival's type.
        value: Its value, or None.
        choice: The bin that `assign` would give it now, or None.
        neighbours: By label, each neighbour's `gain`, `price`, `room` and `budget`.
    """

    type: str
    value: float | None
    choice: str | None
    neighbours: dict[str, Neighbour]

    def to_frame(self) -> pd.DataFrame:
        """A row for each neighbour: `gain`, `price`, `room`, `budget` and `chosen`."""
        import pandas as pd

        bins = pd.Index(list(self.neighbours), name="bin")
        frame = pd.DataFrame(list(self.neighbours.values()), bins, list(Neighbour._fields))
        return frame.astype({"price": float}).assign(chosen=bins == self.choice)

    def _report(self) -> Report:
        offers = self.neighbours.values()
        budgets = any(math.isfinite(offer.budget) for offer in offers)
        priced = any(offer.price is not None for offer in offers)
        rows = [
            [
                label,
                f"{gain:,.9g}",
                *["" if price is None else f"{price:,.6g}"] * priced,
                "no limit" if room > MAX_CAPACITY // 2 else f"{room:,}",
                *[f"{budget:,.12g}"] * budgets,
                "chosen" * (label == self.choice),
            ]
            for label, (gain, price, room, budget) in self.neighbours.items()
        ]
        worth = "" if self.value is None else f" with the value {self.value:,.9g}"
        fate = "be lost" if self.choice is None else f"go to {self.choice!r}"
        return Report(
            f"An arrival of type {self.type!r}{worth} would {fate}.",
            ["bin", "gain", *["price"] * priced, "room", *["budget"] * budgets, ""],
            rows,
        )


def neighbours_of(
    ledger: Ledger,
    occupancy: Occupancy,
    event: programs.Events,
    weights: Int[np.ndarray, " degree"],
    prices: Float[np.ndarray, " max_degree"] | None,
) -> dict[str, Neighbour]:
    """What each neighbour offers the arrival of `event`, which has these `weights` in units."""
    instance, time = ledger.instance, float(event[2:3].view(np.float32)[0])
    edges = slice(*instance.matrix.indptr[int(event[0]) :][:2])
    bins, chances = instance.edge_bins[edges], instance._edge_chances[edges].tolist()
    is_open = ledger.books.is_open(int(event[4]), time)[bins]
    room = (instance.capacities - ledger.loads)[bins] * is_open
    gains = ledger.books.gains(ledger, occupancy, bins, weights) * is_open
    found = {}
    for place, (bin_, units) in enumerate(zip(bins.tolist(), gains.tolist(), strict=True)):
        left, price = ledger.left(bin_), math.nan if prices is None else prices[place]
        found[instance.bin_labels[bin_]] = Neighbour(
            float(min(units * instance._units.unit, left)) * chances[place],
            None if math.isnan(price) else float(f"{price:.6g}"),
            int(room[place]),
            float(left),
        )
    return found


def prices_of(
    name: str, server: programs.Server, root: Table, position: Position, event: programs.Events
) -> Float[np.ndarray, " max_degree"] | None:
    """The price of each neighbour, if the policy `name` takes the largest gain less a price."""
    if name.partition(SUFFIX)[0].partition(":")[0] in OTHER_SCORES:
        return None
    try:
        return jax.device_get(_prices(server, root, position, event))
    except jax.errors.UnexpectedTracerError:  # A user's step chose inside a branch or a loop.
        return None


@program()
def _prices(
    server: programs.Server, root: Table, position: Position, event: programs.Events
) -> Float[Array, " max_degree"] | None:
    """Run the policy's own step, and read the prices off the first scores that it compares."""
    found: list[Array] = []

    def step(tables: Any, state: Any, arrival: Arrival) -> tuple[Any, Array]:
        return server.player.step(tables, state, _watched(arrival, found))

    watching = server._replace(player=dataclasses.replace(server.player, step=step))
    programs.serve_one.function(watching, root, position, event)
    return found[0] if found else None


def _watched(arrival: Arrival, found: list[Array]) -> Arrival:
    """`arrival`, except that each search for the best gain adds its prices to `found`."""

    class Watched(type(arrival)):  # type: ignore[misc]
        def scan(
            self, serve: Serve, shared: Any = None, own: Any = None, whole_batch: bool = False
        ) -> Any:
            def watch(shared: Any, own: Any, batch: ArrivalBatch) -> Any:
                prices: list[Array] = []
                own, bins, edges = own
                return serve(shared, own, _watched_batch(batch, bins, edges, prices)), prices

            result, prices = super().scan(
                watch, shared, (own, self.neighbours, self.edges), whole_batch
            )
            found.extend(prices)
            return result

    return Watched(*(getattr(arrival, field.name) for field in dataclasses.fields(arrival)))


def _watched_batch(
    batch: ArrivalBatch,
    bins: Int[Array, "1 max_degree"],
    edges: Int[Array, "1 max_degree"],
    found: list[Array],
) -> ArrivalBatch:
    class Watched(ArrivalBatch):
        def best_gain(self, score: Any) -> Any:
            every = Chunks(jnp.zeros((1, 1), jnp.int32), bins.clip(0), edges, bins >= 0, True)
            gains, takes = self.gains(every)
            found.append(
                jnp.where(takes, gains - score(every._replace(real=takes), gains), jnp.nan)
            )
            return ArrivalBatch.best_gain(self, score)

    return Watched(*batch)
