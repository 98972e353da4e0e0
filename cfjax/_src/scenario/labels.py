"""What the names in a user's file say: of an array's axes, and of a table's rows and columns."""

import re
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

from cfjax._src.arguments import canonical_name, short_repr
from cfjax._src.errors import InputError, warn
from cfjax._src.formats import tables
from cfjax._src.formats.numbers import heading_unit, is_number, unit_symbol, words
from cfjax._src.formats.stored import listing
from cfjax._src.formats.tables import Column, Table, label_stem

NETWORK_AXES = ("bs", "ue", "bs_antenna", "ue_antenna")
# Every combination of indices along these is a placement: independent of the others.
PLACEMENT_AXES = ("drop", "batch")
# Every combination of indices along these is one drop.
DROP_AXES = (*PLACEMENT_AXES, "time", "frequency", "realization")
PARTS_AXIS = "re_im"
ROLES = (*NETWORK_AXES, *DROP_AXES, "position", "path", PARTS_AXIS)

# Transmitter and receiver are missing on purpose: either can be the BS.
_SYNONYMS = {
    "ap": "bs", "basestation": "bs", "accesspoint": "bs", "gnb": "bs",
    "enb": "bs", "rrh": "bs", "ru": "bs", "trp": "bs", "sta": "ue", "mobile": "ue",
    "user": "ue", "ut": "ue", "terminal": "ue",
    "setup": "drop", "placement": "drop", "sample": "drop", "trial": "drop",
    "subcarrier": "frequency", "freq": "frequency", "frequencie": "frequency",
    "symbol": "time", "ofdmsymbol": "time", "timestep": "time", "snapshot": "time",
    "realisation": "realization", "batche": "batch", "location": "position",
    "complex": PARTS_AXIS, "ri": PARTS_AXIS, "realimag": PARTS_AXIS,
} | {role.replace("_", ""): role for role in ROLES}  # fmt: skip
# A column under one of these is not one more BS or UE.
_QUANTITIES = {
    *("x", "y", "z", "lat", "lon", "latitude", "longitude", "height", "distance", "dist"),
    *("angle", "azimuth", "phase", "magnitude", "abs", "amplitude", "re", "im", "real", "imag"),
    *("gain", "beta", "loss", "pathloss", "power", "noise", "snr", "rsrp", "rssi", "value"),
    *("tx", "rx", "los", "weight", "frequency"),
}


def stated_role(dimension: str) -> str | None:
    """What a file's name for an axis means, if that is clear."""
    word = re.sub(r"^(?:num|n)_|_(?:index|idx|id)$", "", canonical_name(dimension)).replace("_", "")
    for spelling in word, word.removesuffix("s"):
        owner = re.fullmatch("(.+?)(?:antenna|ant)|(?:antenna|ant)(.+)", spelling)
        node = owner and _SYNONYMS.get(owner[1] or owner[2])
        if node in ("bs", "ue"):
            return f"{node}_antenna"
        if spelling in _SYNONYMS:
            return _SYNONYMS[spelling]
    return None


def heading_role(heading: str) -> str | None:
    """What a column counts under a heading such as AP, ue_id, Group no. or Frequency (Hz)."""
    bare = re.sub(r"\(.*\)|\[.*\]", "", heading[:200])
    name = "_".join(word for word in words(bare) if word not in tables.IDENTIFIER_WORDS)
    if label_stem(heading):
        return None
    return "group" if name in ("group", "groups") else stated_role(name.removesuffix("id"))


def label_role(label: str) -> str | None:
    """What a label such as AP3, gain_UE2 or User north is one of."""
    named = [word for word in words(label) if not unit_symbol(word)]
    nodes = {heading_role(word) for word in named} & {"bs", "ue", "group"}
    return stated_role("_".join(named)) or (nodes.pop() if len(nodes) == 1 else None)


def quoted(labels: Sequence[str]) -> str:
    return listing([short_repr(label) for label in dict.fromkeys(labels)], 4)


def common_role(labels: Sequence[str], any_names: bool = False) -> str | None:
    """What all of them name. One that is not of the others' kind is refused.

    With `any_names`, labels that name no role may stand beside those that do.
    """
    distinct = list(dict.fromkeys(labels))
    stems = [label_stem(label) for label in distinct]
    # One of each stem, as a pool may have a million labels.
    examples = {stem or label: label for stem, label in zip(stems, distinct, strict=True)}
    roles = {label_role(label): label for label in examples.values()}
    usual, count = Counter(stems).most_common(1)[0]
    named = roles.keys() - {None}
    odd: list[str] = []
    if usual and count > max(1, len(distinct) / 2):
        # Among Hall 1 and Hall 2 there may be a Library. What comes last may be a summary.
        numbered = label_role(examples[usual])
        if None in stems and (numbered or not any_names or stems[-1] is None):
            odd = [examples[usual], distinct[stems.index(None)]]
        elif numbered and count == len(distinct) - 1 and not label_role(distinct[-1]):
            odd = [examples[usual], distinct[-1]]
    if len(named) > 1 or (len(roles) > 1 and any(stems) and not any_names):
        odd = odd or sorted(roles.values(), key=lambda label: label_stem(label) is None)
    if odd:
        raise InputError(
            f"the label {short_repr(odd[-1])} is not of one kind with {short_repr(odd[0])}. "
            "Remove its row or column, or label it like the others."
        )
    return named.pop() if named and (len(roles) == 1 or None not in stems) else None


class Axis(NamedTuple):
    """A table's rows or its columns: what they are, if it says so, and the words that do."""

    role: str | None
    evidence: str


def check_role(subject: str, axis: Axis, *wanted: str) -> None:
    if axis.role in {"bs", "ue", "group"} - set(wanted):
        raise InputError(
            f"{axis.evidence} cannot label {subject}. Check that this is the right file, or "
            "correct the labels."
        )


def check_owner(key: str, axis: Axis) -> None:
    """Whether a list for the BSs is labelled as one for the UEs, or the reverse."""
    if (owner := key.partition("_")[0]) in ("bs", "ue"):
        check_role(key, axis, owner, "group")


def column_axis(column: Column, any_names: bool = False) -> Axis:
    """What a column of labels identifies, by its heading and by its cells."""
    heading = re.split(r"[/\\]", column.heading)[0]
    any_names = any_names or all(map(label_stem, set(column.cells)))
    stated, named = heading_role(heading), common_role(column.cells, any_names)
    if {stated, named} == {"bs", "ue"}:
        raise InputError(
            f"the heading {short_repr(heading)} contradicts the labels {quoted(column.cells)} "
            "below it. Correct one of them."
        )
    return Axis(stated, short_repr(heading)) if stated else Axis(named, quoted(column.cells))


def row_axis(table: Table, any_names: bool = False) -> tuple[list[Column], Axis]:
    """The columns that label the rows, and what they say."""
    first = min(column.place for column in table.columns)
    labels = [column for column in table.labels if column.place < first]
    if not (labels or any_names):
        distinct = [each for each in table.labels if len(set(each.cells)) == len(each.cells)]
        labels = [each for each in distinct if label_stem(each.cells[0])][:1]
        if len(table.columns) == 1 < len(table.labels):
            labels = list(table.labels)  # They may be the two ends of a link.
    axes = [column_axis(column, any_names) for column in labels]
    for column in labels:
        if any(is_number(cell) and not cell.removesuffix(".0").isalnum() for cell in column.cells):
            raise InputError(
                f"{column.title} is headed like labels, but holds {quoted(column.cells)}. Give "
                "it whole numbers or names, or a heading like those of the other columns."
            )
    if labels:
        _warn_of_order(table.name, "rows", labels[0].cells)
    for said in re.finditer(r"(?i)\brows?\W+(?:(?:are|is|per|for each)\W+)?(\w+)", table.title):
        axes.append(Axis(heading_role(said[1]), short_repr(said[0])))
    return labels, next((axis for axis in axes if axis.role), Axis(None, ""))


def matrix(table: Table, may_repeat: bool = False) -> tuple[Table, Axis, Axis]:
    """A table whose columns are all of one kind, with its rows' and its columns' axis."""
    labels, rows = row_axis(table)
    for column in table.labels:
        if not column.heading and table.columns[0].place < column.place < table.columns[-1].place:
            raise InputError(f"line {table.lines[0]}: {quoted(column.cells[:1])} is not a number.")
    headings = [column.heading for column in table.columns]
    if summaries := tables.summaries_among(headings):
        tables.announce_summaries(table.name, "column headed", summaries, headings)
    table = table.keeping([each for each in table.columns if each.heading not in summaries], labels)
    headings = [column.heading for column in table.columns]
    for first in headings[0], *(column.cells[0] for column in labels):
        numbers = (label_stem(first) or "").count("#")
        if numbers > 1 and {"bs", "ue"} <= set(map(heading_role, words(first))):
            raise InputError(
                f"the label {short_repr(first)} names a link. Give each link a row, with its BS "
                "and its UE in columns of their own."
            )
    if labels and not may_repeat:
        _check_repeats("rows", labels[0].cells, len(labels) > 1 or len(headings) == 1)
    if len(headings) == 1:
        role = label_role(headings[0]) if label_stem(headings[0]) else None
        return table, rows, Axis(role, quoted(headings))
    role = common_role(headings)
    if not (_are_numbered(headings) or tables.is_alphabet(headings)):
        _check_headings(headings)
    elif not may_repeat:
        _check_repeats("columns", headings, True)
    _warn_of_order(table.name, "columns", headings)
    corner = re.split(r"[/\\]", labels[-1].heading) if labels else []
    if role:
        return table, rows, Axis(role, quoted(headings))
    return table, rows, Axis(heading_role(corner[1]) if corner[1:] else None, quoted(corner[1:]))


def _are_numbered(labels: Sequence[str]) -> bool:
    return len(stems := set(map(label_stem, labels))) == 1 and None not in stems


def _check_repeats(kind: str, labels: Sequence[str], names_too: bool) -> None:
    label, count = Counter(labels).most_common(1)[0]
    if count > 1 and (names_too or label_stem(label)):
        raise InputError(f"{count} {kind} have the label {short_repr(label)}. Give each once.")


def _check_headings(headings: list[str]) -> None:
    alike = words(headings[0]) if len(set(headings)) == 1 else []
    if alike and not any(unit_symbol(w) or heading_role(w) or w in _QUANTITIES for w in alike):
        raise InputError(f"the row of {quoted(headings)} is not understood. Mend it, or remove it.")
    quantities = {frozenset(_QUANTITIES.intersection(words(heading))) for heading in headings}
    if len(quantities) > 1 or len({heading_unit(each) for each in headings if each[1:]}) > 1:
        raise InputError(
            f"the headings {quoted(headings)} name different things. If this is a matrix, keep "
            "only its own columns."
        )


def _warn_of_order(name: str, kind: str, labels: Sequence[str]) -> None:
    keys = [tables.natural_key(label) for label in labels]
    if _are_numbered(labels) and keys != sorted(keys):
        late = next(at for at in range(1, len(keys)) if keys[at] < keys[at - 1])
        warn(
            f"{name}: the {kind} are taken in the file's order, in which "
            f"{short_repr(labels[late - 1])} comes before {short_repr(labels[late])}. Sort them if "
            "their labels should decide."
        )
