"""From the scores of a batch on a device to their tally on the host, in one transfer."""

from fractions import Fraction
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Bool, Int

from jaxmatch.engine.amounts import Amount, Earned
from jaxmatch.engine.arrays import Table
from jaxmatch.engine.online.rollout import Outcome
from jaxmatch.runtime import backend
from jaxmatch.runtime.programs import program
from jaxmatch.studies.tally import Tally

CHUNK = 2**15  # So many products of two bytes add up to less than 2³¹.


class ByteSums(NamedTuple):
    """A tally over the bytes of the scores, lowest first, so that int32 holds it exactly."""

    sums: Int[Array, "chunks rows bytes"]
    products: Int[Array, "chunks rows bytes rows bytes"]
    matched: Int[Array, "chunks rows 4"]
    bounded: Bool[Any, " rows"]
    first_illegal: list[Int[Array, ""]]


def summed(
    best: Earned, outcomes: list[Outcome], count: int, unit: Fraction, keep: bool
) -> tuple[Tally, list[Int[np.ndarray, " _"]]]:
    """The tally of the first `count` sequences, and each policy's first with an illegal pick."""
    rows = [best, *(outcome.earned for outcome in outcomes)]
    illegal = [outcome.illegal for outcome in outcomes]
    # A CPU's scores are on the host already, where summing them needs no compiling.
    if keep or backend.current().is_cpu:
        rows, illegal = jax.device_get((rows, illegal))
        scores, matched = np.stack([row.whole()[:, :count] for row in rows], axis=1)
        return Tally.of(scores, unit, keep, matched), [np.flatnonzero(i)[:1] for i in illegal]
    found = jax.device_get(byte_sums(rows, illegal, count))
    sums, products, matched = (part.astype(object).sum(axis=0) for part in found[:3])
    products = _joined(np.moveaxis(_joined(products), 1, -1))
    tally = Tally(
        count,
        _joined(sums),
        products,
        found.bounded,
        _joined(matched).astype(np.int64),
        Fraction(unit),
    )
    return tally, [first[first >= 0] for first in found.first_illegal]


@program()
def byte_sums(rows: list[Earned], illegal: list[Int[Array, " sequences"]], count: int) -> ByteSums:
    """Sum the first `count` sequences. Row 0 is the optimum's."""
    counted = jnp.arange(len(rows[0].matched)) < count
    matched = jnp.stack([row.matched for row in rows]) * counted
    values = [row.value or Amount(0 * row.matched, jnp.uint32(row.matched)) for row in rows]
    scores = Amount(*map(jnp.stack, zip(*values, strict=True))).where(counted)
    weighted = any(row.value is not None for row in rows)
    digits = _bytes(scores.low, scores.high) if weighted else _bytes(matched)
    return ByteSums(
        digits.sum(axis=-1, dtype=jnp.int32),
        jnp.einsum("cras,cqbs->craqb", digits, digits),
        _bytes(matched).sum(axis=-1, dtype=jnp.int32),
        ((scores.high >= 0) & ~Amount(scores.high[0], scores.low[0]).below(scores)).all(axis=1),
        [jnp.where(picks.any(), jnp.argmax(picks > 0), -1) for picks in illegal],
    )


def _bytes(*words: Table) -> Int[Array, "chunks rows bytes sequences"]:
    """The top byte of a signed word carries the sign."""
    parts = [part for w in words for part in (w & 255, w >> 8 & 255, w >> 16 & 255, w >> 24)]
    digits = jnp.stack([part.astype(jnp.int32) for part in parts], axis=1)
    width = min(digits.shape[-1], CHUNK)
    digits = jnp.pad(digits, [(0, 0), (0, 0), (0, -digits.shape[-1] % width)])
    return jnp.moveaxis(digits.reshape(*digits.shape[:2], -1, width), 2, 0)


def _joined(digits: np.ndarray) -> np.ndarray:
    """Python integers from their bytes on the last axis."""
    return digits @ np.array([256**place for place in range(digits.shape[-1])], object)
