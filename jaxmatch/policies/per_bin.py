"""Parts of the rules that keep a number for each bin."""

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Float, Int

from jaxmatch.engine.arrays import Tree
from jaxmatch.engine.online.arrival import Arrival
from jaxmatch.engine.sizes import SizeClass, padded


def padded_bins(tables: Tree, sizes: SizeClass) -> Tree:
    """`tables` with each array extended to the bins of `sizes`. Single numbers stay."""
    return jax.tree.map(lambda table: padded(table, sizes.bins) if table.ndim else table, tables)


def weight_to(arrival: Arrival, bin_: Int[Array, ""]) -> Float[Array, ""]:
    """The weight of the edge to `bin_`, which is a neighbour."""
    amount = arrival._weight_to(bin_)
    return jnp.float32(1) if amount is None else amount.real(arrival._graph.unit)
