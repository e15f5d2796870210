"""Which column holds the weights, and what they are for each edge."""

import contextlib
import re
from collections.abc import Collection, Sequence

import numpy as np
from jaxtyping import Float, Int

from jaxmatch.common.errors import InputError
from jaxmatch.common.wording import quoted
from jaxmatch.readers.edges import Edges, Request
from jaxmatch.readers.fields import Field, WantedColumn, choices, find, guess_note, key, words
from jaxmatch.readers.numbers import is_number
from jaxmatch.readers.options import Ambiguous, Options, as_flags

TRIAL_ROWS = 100_000
_GAINS = re.compile(
    r"\b(weight|value|bid|price|fare|score|rating|star|reward|revenue|profit|utility|pay|payoff"
    r"|gain|cpc|cpm)s?\b"
)
_LOSSES = re.compile(r"\b(cost|distance|dist|km|mile|minute|duration|rank|penalty)s?\b")
_NO_AMOUNTS = re.compile(r"\b(id|index|time|timestamp|date|rate|capacity|budget)\b")


def named_weights(fields: Sequence[Field], options: Options) -> Field | None:
    """The column that the options name, or that is headed "weight" if they ask for weights."""
    if not options.own_weights:
        return None
    return find(fields, WantedColumn("weight", options.weight_column))


def weight_fields(edges: Edges, taken: Collection[Field], request: Request) -> dict[str, Field]:
    """The weights under "weight", or a graph's under "bin weight" and "type weight"."""
    options = request.options
    if not options.own_weights:
        return {}
    wanted = WantedColumn("weight", options.weight_column)
    if not any(key(field.heading) in wanted.names for field in edges.fields):
        of_nodes = {
            f"{side} weight": field
            for side, fields in (edges.node_fields or {}).items()
            for field in fields
            if key(field.heading) in wanted.names
        }
        if of_nodes:
            options.refuse(["ranks"], "Its weights are those of nodes")
            return of_nodes
    if (named := named_weights(edges.fields, options)) is not None:
        return {"weight": named}
    likely = _likely([field for field in edges.fields if field not in taken])
    if not likely:
        raise InputError("No column of numbers is left for weights; add one, or drop --weights.")
    if len(likely) > 1:
        raise Ambiguous(
            f"Any of the columns {', '.join(f.name for f in likely)} may hold the weights.",
            f"Name one with --weight-column, or leave out --weights. {choices(edges.fields)}.",
            [{"weight_column": field.heading or field.column + 1} for field in likely],
        )
    request.notes.append(guess_note(likely[0], "weight"))
    return {"weight": likely[0]}


def names_a_measure(heading: str) -> bool:
    """Whether a heading is like "fare", "distance" or "id", and so names no bin."""
    return any(names.search(words(heading)) for names in (_GAINS, _LOSSES, _NO_AMOUNTS))


def weights_hint(edges: Edges, unused: Sequence[Field], request: Request) -> list[str]:
    """A note that names the options, if an ignored column can be read as weights."""
    likely = _likely([field for field in unused if field.unused_note != ""])
    if request.options.own_weights or not likely:
        return []
    field, top = likely[0], slice(TRIAL_ROWS)
    what, way = f"the value in {field.name}", {"weight_column": field.heading or field.column + 1}
    if field.unused_note:  # The format itself holds these values.
        what, way = "value", {"weights": True}
    for more in (way, way | {"mean_weights": True}):
        trial = request.with_options(**more)._replace(notes=[])
        with contextlib.suppress(InputError):
            edge_weights(edges.take(top), field.take(top), True, trial)
            return [f"To match for {what}, give {as_flags(more)}."]
    return []


def edge_weights(
    edges: Edges, field: Field, mirror: bool, request: Request
) -> Float[np.ndarray, " edges"]:
    """The weight of each distinct edge, by type and then by bin. `field` has one for each entry."""
    values = field.numbers("weight", request.options.decimal, request.notes)
    if (bad := np.flatnonzero(~np.isfinite(values) | (values < 0))).size:
        place, remedy = field.where(bad[0]), "give a finite number of 0 or more, or remove the edge"
        if np.isnan(values[bad[0]]):
            raise InputError(f"There is no weight on {place}; {remedy}.")
        raise InputError(f"The weight on {place} is {values[bad[0]]:g}; {remedy}.")
    if request.options.ranks:
        values = (last := values.max(initial=0) + 1) - values
        request.notes.append(f"Took the weights for ranks: rank r is worth {last:g} − r.")
    elif _are_ranks(edges.types, values) or _are_ranks(edges.bins, values):
        request.notes.append(
            "The weights look like ranks, and the largest counts as the best. "
            "To make 1 the best, give --ranks."
        )
    elif _LOSSES.search(words(field.heading)) and not _GAINS.search(words(field.heading)):
        request.notes.append(
            f"The sum of {field.name} is made as large as possible. If less is better, subtract "
            "it from a reward first, or give --ranks."
        )
    return one_per_edge(edges, field, values, mirror, "weight", request.options.mean_weights)


def one_per_edge(
    edges: Edges,
    field: Field,
    values: Float[np.ndarray, " entries"],
    mirror: bool,
    noun: str,
    average: bool = False,
) -> Float[np.ndarray, " edges"]:
    """The value of each distinct edge. Its entries must agree, unless they are to be averaged."""
    types, bins, rows = edges.types.astype(np.int64), edges.bins, np.arange(len(values))
    if edges.symmetric and mirror:
        types, bins, rows = np.append(types, bins), np.append(bins, types), np.tile(rows, 2)
    cells = types * len(edges.bin_labels) + bins
    _, firsts, ids = np.unique(cells, return_index=True, return_inverse=True)
    if average:
        return np.bincount(ids, values[rows]) / np.bincount(ids)
    kept = values[rows[firsts]]
    if (clashes := np.flatnonzero(kept[ids] != values[rows])).size:
        entry = clashes[0]
        first, other = rows[firsts[ids[entry]]], rows[entry]
        ends = edges.type_labels[types[entry]], edges.bin_labels[bins[entry]]
        remedy = "Keep one, or give --mean-weights." if noun == "weight" else "Keep one."
        raise InputError(
            f"The edge {quoted(ends[:1])} – {quoted(ends[1:])} has the {noun} "
            f"{values[first]:.15g} on {field.where(first)} and {values[other]:.15g} on "
            f"{field.where(other)}. {remedy}"
        )
    return kept


def _are_ranks(ids: Int[np.ndarray, " entries"], values: Float[np.ndarray, " entries"]) -> bool:
    """Whether the values of most ids run 1, 2, 3, ... with few ties, as ranked choices do."""
    if len(values) < 3 or values.min() != 1 or (values % 1).any() or np.mean(values > 1) < 0.3:
        return False
    order = np.lexsort((values, ids))
    places = np.arange(len(ids)) - np.searchsorted(ids[order], ids[order]) + 1
    return bool(np.mean(values[order] <= places) > 0.9 and np.mean(values[order] == places) > 0.6)


def _likely(fields: Sequence[Field]) -> list[Field]:
    """The columns of numbers, narrowed to those headed like weights if there are any."""
    numeric = [
        field
        for field in fields[:20]
        if (texts := field.sample()) and 2 * sum(map(is_number, texts[:20])) >= len(texts[:20])
    ]
    if named := [field for field in numeric if _GAINS.search(words(field.heading))]:
        return named
    if not any(field.heading for field in fields):
        return [field for field in numeric if field.column][:1]  # A weight, and then a time.
    return [f for f in numeric if f.heading and not _NO_AMOUNTS.search(words(f.heading))]
