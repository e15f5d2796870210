"""Parts of the rules that keep a number for each bin."""

import jax

from jaxmatch.engine.arrays import Tree
from jaxmatch.engine.sizes import SizeClass, padded


def padded_bins(tables: Tree, sizes: SizeClass) -> Tree:
    """`tables` with each array extended to the bins of `sizes`. Single numbers stay."""
    return jax.tree.map(lambda table: padded(table, sizes.bins) if table.ndim else table, tables)
