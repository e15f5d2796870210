"""From `Edges` to an instance, in the same way for every format.

A column's role is what it holds: "rate", "capacity", "budget", "weight", "duration", "chance", or
"eligible" for the yes and no that says which rows are edges.

If no heading is a usual one, a column is guessed only if no other could hold the labels.
"""

import contextlib
import dataclasses
import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy.sparse as sp
from jaxtyping import Bool

from jaxmatch.common.errors import InputError
from jaxmatch.common.wording import counted, quoted
from jaxmatch.instances.instance import Instance
from jaxmatch.instances.limits import check_size
from jaxmatch.instances.twins import twin_notes
from jaxmatch.readers.amounts import label_amounts
from jaxmatch.readers.chances import edge_chances
from jaxmatch.readers.edges import COLUMN_ROLES, NEVER_GUESSED, SIDES, Edges, Request
from jaxmatch.readers.fields import (
    Field,
    WantedColumn,
    are_yes_or_no,
    find,
    guess_note,
    ignored_notes,
    key,
    words,
    yes_or_no,
)
from jaxmatch.readers.numbers import is_number
from jaxmatch.readers.options import NO_COLUMN, Ambiguous, as_flags
from jaxmatch.readers.weights import edge_weights, weight_fields, weights_hint

NO_WEIGHTS = (
    "Budgets are spent in weights; add --weight-column or --weights. To limit the number of "
    "arrivals, give capacities."
)
_SUGGESTIVE = {
    "rate": re.compile(r"\b(rate|demand|volume|freq(uency)?|arrival|traffic|count)s?\b"),
    "capacity": re.compile(
        r"\b(cap|capacity|capacities|limit|quota|max(imum)?|slot|seat|stock|supply|budget)s?\b"
    ),
    "budget": re.compile(r"\b(budget|spend|fund)s?\b"),
}
_MODEL_HEADINGS = {
    "duration": re.compile(r"\b(durations?|(service|trip|ride|handle) time|length of stay)\b"),
    "chance": re.compile(
        r"\b(chances?|prob|probabilit(y|ies)|p?ctr|p?cvr"
        r"|(click|click through|success|accept(ance)?|conversion) rate|p (click|success|accept))\b"
    ),
}
_MODEL_EFFECTS = {
    "duration": "would give each place back after its type's duration",
    "chance": "would let each offer succeed with that chance only",
}


def build(edges: Edges, request: Request, mirror: bool, horizon: int | None) -> Instance:
    """The instance that `edges` describe."""
    notes = request.notes
    shape = len(edges.type_labels), len(edges.bin_labels)
    check_size("It", types=shape[0], bins=shape[1], edges=len(edges.types))
    if not all(shape):
        raise InputError(f"It is {shape[0]} × {shape[1]}; give at least one type and one bin.")
    used = columns_in_use(edges, request)
    for role, field in used.items():
        if role in _SUGGESTIVE and not _named_column(role, request) and key(field.heading) != role:
            notes.append(guess_note(field, role))
    _note_unused(edges, used, request)
    amounts = {role: _amounts(edges, used[role], role, request) for role in SIDES if role in used}
    rows = _eligible(edges, used["eligible"], notes) if "eligible" in used else slice(None)
    edges = edges.take(rows)
    weights: Any = 1 if request.is_weighted else None
    if "weight" in used:
        weights = edge_weights(edges, used["weight"].take(rows), mirror, request)
    chances = None
    if "chance" in used:
        chances = edge_chances(edges, used["chance"].take(rows), mirror, request)
    if "budget" in request.overridden and request.is_weighted:
        # The real budgets come later. Having any already lifts the default capacity of 1.
        amounts["budget"] = np.zeros(shape[1])
    notes += twin_notes(edges.type_labels, "type")
    if edges.bin_labels is not edges.type_labels:
        notes += twin_notes(edges.bin_labels, "bin")
    instance = Instance.from_matrix(
        _matrix(edges, mirror, notes),
        amounts.get("rate"),
        horizon,
        amounts.get("capacity"),
        type_labels=edges.type_labels,
        bin_labels=edges.bin_labels,
        weights=weights,
        bin_weights=amounts.get("bin weight"),
        type_weights=amounts.get("type weight"),
        budgets=amounts.get("budget"),
    )
    if "duration" in amounts:
        instance = instance.with_durations(amounts["duration"])
    if chances is not None:
        instance = instance.with_chances(chances)
    return dataclasses.replace(instance, notes=(*notes, *instance.notes))


def columns_in_use(edges: Edges, request: Request) -> dict[str, Field]:
    """The column of each role that has one."""
    used = {}
    for role in COLUMN_ROLES:
        fields = list(edges.fields)
        if edges.node_fields is not None and role in SIDES:
            # In a graph, an edge's "capacity" is that of a flow, unless the user says otherwise.
            fields = edges.node_fields[SIDES[role]] + (
                fields if _named_column(role, request) else []
            )
        if (field := find_role(fields, role, request, edges.has_other_headings)) is not None:
            used[role] = field
    used |= weight_fields(edges, list(used.values()), request)
    if len(set(used.values())) < len(used):
        raise InputError("One column is given two meanings; pick another.")
    return used


def find_role(fields: Sequence[Field], role: str, request: Request, guess: bool) -> Field | None:
    """The column that has one of the `COLUMN_ROLES`, if there is one."""
    given = _named_column(role, request)
    if not request.is_weighted and _named_column("budget", request) not in (None, NO_COLUMN):
        raise InputError(NO_WEIGHTS)
    if role in request.overridden:
        return None
    if role in NEVER_GUESSED:
        return None if given in (None, NO_COLUMN) else find(fields, WantedColumn(role, given))
    if role == "budget" and (given == NO_COLUMN or not request.is_weighted):
        return None
    if given is None and request.is_weighted:
        fields = [field for field in fields if not _is_taken(field, role, request)]
    if role in SIDES:
        return find(fields, WantedColumn(role, given), guess)
    if given is not None:
        return None if given == NO_COLUMN else find(fields, WantedColumn(role, given))
    marked = [field for field in fields if _names_marks(field) and _holds_marks(field)]
    if len(marked) > 1:
        raise Ambiguous(
            f"Any of the columns {quoted(f.heading for f in marked)} may say which rows are edges.",
            "Name one with --eligible-column.",
            [{"eligible_column": field.heading} for field in marked],
        )
    return marked[0] if marked else None


def suggested_role(heading: str, is_weighted: bool = False) -> str | None:
    """The role, "rate", "capacity" or "budget", that a heading such as "daily_cap" hints at."""
    roles = ("budget", "capacity", "rate") if is_weighted else ("capacity", "rate")
    return next((role for role in roles if _SUGGESTIVE[role].search(words(heading))), None)


def _named_column(role: str, request: Request) -> str | int | None:
    """The column that the user named for `role`, if any."""
    return getattr(request.options, f"{role}_column")


def _is_taken(field: Field, role: str, request: Request) -> bool:
    """Whether weights give a column another meaning than the `role` that its heading suggests."""
    if role == "capacity" and key(field.heading) == "budget":
        return True
    others = [
        _named_column(other, request) for other in ("weight", "budget", "capacity") if other != role
    ]
    named = {key(str(given)) for given in others if given is not None}
    return not named.isdisjoint([key(field.heading), str(field.column + 1)])


def _names_marks(field: Field) -> bool:
    return re.sub(r"^is[ _]?|\?$", "", key(field.heading)) in WantedColumn("eligible").names


def _holds_marks(field: Field) -> bool:
    """Whether a column headed like "available" says yes and no, and not how many or when."""
    texts = list(filter(None, field.texts()[0]))
    return are_yes_or_no(texts) or any(yes_or_no(t) is not None and not is_number(t) for t in texts)


def _amounts(edges: Edges, field: Field, role: str, request: Request) -> np.ndarray:
    ids, labels = edges.side(SIDES[role])
    if field not in edges.fields:
        ids = np.arange(len(labels))
    return label_amounts(field, role, ids, labels, request.options.decimal, request.notes)


def _marks(field: Field) -> Bool[np.ndarray, " rows"]:
    """Which rows say yes, or a number but 0. A blank says no, unless another cell writes no."""
    texts, ids = field.texts()
    says = [
        bool(re.search("[1-9]", text)) if is_number(text) else yes_or_no(text) for text in texts
    ]
    if "" in texts and False not in says:
        says[texts.index("")] = False
    if None in says:
        row = np.array([said is None for said in says])[ids].argmax()
        raise InputError(
            f"Column {field.name} has {quoted([texts[ids[row]]])} on {field.where(row)}. Write yes "
            f"or no there, or keep every row with --eligible-column {NO_COLUMN}."
        )
    return np.array(says, bool)[ids]


def _eligible(edges: Edges, field: Field, notes: list[str]) -> Bool[np.ndarray, " entries"]:
    keep = _marks(field)
    if keep.all():
        return keep
    notes.append(
        f"Left out {counted(np.count_nonzero(~keep), 'row')} that column {field.name} does not "
        f"mark as yes; --eligible-column {NO_COLUMN} would keep every row."
    )
    pairs = edges.types.astype(np.int64) * len(edges.bin_labels) + edges.bins
    if (both := np.flatnonzero(~keep)[np.isin(pairs[~keep], pairs[keep])]).size:
        notes.append(f"The pair on {field.where(both[0])} is an edge, since another row says yes.")
    return keep


def _note_unused(edges: Edges, used: dict[str, Field], request: Request) -> None:
    """Name the ignored columns, and say what each would change if it were meant."""
    of_nodes = edges.node_fields or {}
    fields = [*edges.fields, *(field for side in of_nodes.values() for field in side)]
    unused = [field for field in fields if field not in used.values()]
    named = {field.heading or field.column: field for field in unused}
    noun = "column" if edges.node_fields is None else "attribute"
    request.notes.extend(ignored_notes(list(named.values()) if of_nodes else unused, noun))
    unexplained = []
    for field in unused[:20]:
        if (model := _possible_model(field, request)) is not None:
            option = as_flags({f"{model}_column": field.heading})
            effect = _MODEL_EFFECTS[model]
            request.notes.append(f"The {noun} {field.name} may matter: {option} {effect}.")
            if suggested_role(field.heading) == "rate":  # A click rate is no rate of arrival.
                continue
        if (role := _possible_role(edges, field, request)) is None and field in edges.fields:
            unexplained.append(field)
        if role is not None and role not in used and role not in request.overridden:
            with contextlib.suppress(InputError):
                if change := _change(edges, field, role, request):
                    option = as_flags({f"{role}_column": field.heading or field.column + 1})
                    request.notes.append(f"The {noun} {field.name} may matter: {option} {change}.")
    request.notes.extend(weights_hint(edges, unexplained, request))


def _possible_model(field: Field, request: Request) -> str | None:
    """The role, "duration" or "chance", that the heading of an unused column hints at."""
    for role, headings in _MODEL_HEADINGS.items():
        is_open = role not in request.overridden and _named_column(role, request) is None
        if is_open and headings.search(words(field.heading)):
            return role
    return None


def _possible_role(edges: Edges, field: Field, request: Request) -> str | None:
    """The role that an unused column might have, judged by its heading or its cells."""
    if field.unused_note is not None or not (field.heading or field.column):
        return None
    if (role := suggested_role(field.heading, request.is_weighted)) is not None:
        own = (edges.node_fields or {}).get(SIDES[role], [])
        return role if field in [*edges.fields, *own] else None
    is_open = field in edges.fields and _named_column("eligible", request) is None
    return (
        "eligible" if is_open and (_names_marks(field) or are_yes_or_no(field.sample())) else None
    )


def _change(edges: Edges, field: Field, role: str, request: Request) -> str | None:
    """What using `field` for `role` would change, in words, or None if nothing."""
    if role == "eligible":
        count = np.count_nonzero(~_marks(field))
        change = (
            f"would leave out {count:,} of {counted(len(edges.types), 'row')}, for 0, no or a blank"
        )
        return change if count else None
    values = _amounts(edges, field, role, request._replace(notes=[]))
    if role == "budget":
        return f"would limit the bins to {values.sum():,.12g} in all"
    change = f"would make the total {role} {values.sum():,.12g}, and not 1 for each {SIDES[role]}"
    return change if (values != 1).any() else None


def _matrix(edges: Edges, mirror: bool, notes: list[str]) -> sp.csr_array:
    shape = len(edges.type_labels), len(edges.bin_labels)
    matrix = sp.csr_array((np.ones(len(edges.types), bool), (edges.types, edges.bins)), shape)
    if repeats := len(edges.types) - matrix.nnz:
        notes.append(f"Dropped {counted(repeats, 'repeat')} of edges: each counts once.")
    if edges.symmetric and mirror:
        matrix = matrix + matrix.T
        notes.append("It declares itself symmetric, so its edges were mirrored (see --no-mirror).")
    elif edges.symmetric:
        notes.append("It declares itself symmetric, but mirroring is off.")
    return matrix
