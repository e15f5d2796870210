"""The dual simplex method, for a small linear program whose right-hand side keeps changing.

A basis stays dual feasible when the right-hand side changes, so each solve starts from the last.
A pivot keeps dual feasibility and removes the most negative basic value. It ends when none is
negative, which takes a few pivots, or at `MOST_PIVOTS`.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Float, Int

from jaxmatch.engine.arrays import Table
from jaxmatch.policies.priced.learning import halving_sum

TOLERANCE = 1e-4
MOST_PIVOTS = 4096  # Rounding could make the method cycle.


class Columns(NamedTuple):
    """The few entries of each column of the constraints."""

    rows: Int[Table, "entries columns"]
    values: Float[Table, "entries columns"]


class Basis(NamedTuple):
    """The basic columns, the transposed inverse of their matrix, and the reduced costs."""

    columns: Int[Table, " rows"]
    inverse: Float[Table, "rows rows"]
    costs: Float[Table, " columns"]


def solved(
    columns: Columns, basis: Basis, limits: Float[Array, " rows"]
) -> tuple[Basis, Float[Array, " rows"]]:
    """The optimal basis under `limits`, and the value of each basic column."""
    rows, values = map(jnp.asarray, columns)

    def pivot(state: tuple[Basis, Array, Array]) -> tuple[Basis, Array, Array]:
        (basic, inverse, costs), amounts, turn = state
        leaving = amounts.argmin()
        row = inverse[:, leaving]
        slopes = halving_sum(row[rows] * values)
        ratios = jnp.where(slopes < -TOLERANCE, costs / -slopes, jnp.inf)
        entering = ratios.argmin()
        moves = halving_sum(inverse[rows[:, entering]] * values[:, entering, None])
        moves = moves.at[leaving].add(-1) / slopes[entering]
        new = Basis(
            jnp.asarray(basic).at[leaving].set(entering.astype(jnp.int32)),
            inverse - row[:, None] * moves,
            jnp.maximum(costs + ratios[entering] * slopes, 0),
        )
        # With no column to enter, what is negative is only rounding.
        stuck = jnp.isinf(ratios[entering])
        kept = Basis(*(jnp.where(stuck, a, b) for a, b in zip(state[0], new, strict=True)))
        amounts = jnp.where(stuck, amounts.at[leaving].set(0), amounts - amounts[leaving] * moves)
        return kept, amounts, turn + 1

    def infeasible(state: tuple[Basis, Array, Array]) -> Array:
        return (state[1].min() < -TOLERANCE) & (state[2] < MOST_PIVOTS)

    amounts = halving_sum(jnp.asarray(basis.inverse) * limits[:, None])
    return lax.while_loop(infeasible, pivot, (basis, amounts, jnp.int32(0)))[:2]
