"""Open channels from files or arrays."""

import glob
import math
import numbers
import os
import re
import stat
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from numpy.typing import ArrayLike

from cfjax._src.errors import CfjaxWarning, InputError
from cfjax._src.formats.recognition import list_arrays
from cfjax._src.formats.stored import Stored, shortened
from cfjax._src.imported.arranged import Arranged
from cfjax._src.imported.delays import check_paths, delays_among, with_delays
from cfjax._src.imported.fitting import fitted
from cfjax._src.imported.given_arrays import given_arrays, is_one_result
from cfjax._src.imported.layouts import Layout, parse_layout
from cfjax._src.imported.patterns import Match, Pattern, natural_order
from cfjax._src.imported.source import ChannelSource
from cfjax._src.imported.stacking import Found, stacked, with_real_zeros
from cfjax._src.imported.tables import list_csv
from cfjax._src.imported.variables import paired, representatives, select

MAX_GAIN_DB = 1000

_Item = str | os.PathLike[str] | ArrayLike


def open_channels(
    source: _Item | Sequence[_Item] | ChannelSource,
    *,
    layout: str | None = None,
    variable: str | None = None,
    gain_db: float = 0.0,
) -> ChannelSource:
    """Open channels for `simulate`. Nothing is normalised, and large files are read in batches.

    Args:
        source: A .npy, .npz, .mat, HDF5, NetCDF or CSV file, an array, a (real, imag) tuple, or
            a list or a pattern of them. An index in a pattern names its axis: `"ue{ue}.npy"`.
            Otherwise several arrays are one BS each if the layout has no `bs` axis, and further
            drops if it has.
        layout: `"native"`, `"sionna"`, `"sionna-ofdm"`, `"sionna-cir"` (also with `-uplink`),
            `"deepmimo:subcarriers=512"`, `"bjornson:bs_antennas=4"`, `"gains:bs,ue"`,
            `"gains-db:bs,ue"`, or a link direction and the axes, as in
            `"downlink:drop,ue,ue_antenna,bs,bs_antenna"`. Named dimensions need none. An array or
            a .npy file with five axes is native by default: (drop, BS, UE, BS antenna, UE
            antenna), the uplink amplitude gains with path loss, whose conjugate transpose is the
            downlink.
        variable: Which of a file's arrays to read: `"H"`, `"group/H"`, two parts as in
            `"H_re+H_im"`, or several as in `"H{bs,ue}"`, `"ap(bs).H"`, `"bs0,bs1"` or `"bs*"`.
        gain_db: An offset added to every link's power gain.

    Raises:
        InputError: The source cannot be read, or does not fit the layout.
    """
    _check_options(layout, variable, gain_db)
    if isinstance(source, ChannelSource):
        if layout is not None or variable is not None or gain_db:
            raise InputError("These channels are open already. Pass the options with their file.")
        return source
    parsed = None if layout is None else parse_layout(layout)
    several = (
        isinstance(source, list | tuple)
        and not is_one_result(source, parsed)
        and any(_is_path(item) or (parsed and _is_array(item, parsed)) for item in source)
    )
    items: Any = source if several else [source]
    arrays = [
        stored
        for number, item in enumerate(items)
        for stored in _arrays(item, variable, parsed, f"array {number}" if several else "array")
    ]
    return ChannelSource(arranged(arrays, parsed), float(gain_db))


def arranged(arrays: Sequence[Stored], layout: Layout | None) -> list[Arranged]:
    parts = []
    for stored in arrays:
        if stored.flaw:
            raise InputError(f"{stored.label} {stored.flaw}.")
        if min(stored.shape, default=0) < 1:
            raise InputError(f"{stored.label} has shape {stored.shape}, so it holds no channels.")
    for stored in with_real_zeros(arrays):
        fit = fitted(stored, layout)
        check_paths(*fit)
        parts.append(Arranged(*fit))
    if len(parts) > 1 and not {"ue", "position"} & set(parts[0].layout.roles):
        _question_single_ue(arrays, "BS" if "bs" not in parts[0].layout.roles else "drop")
    return parts


def _question_single_ue(arrays: Sequence[Stored], taken_for: str) -> None:
    """Several arrays whose layout has no UE axis are more likely the UEs or the links."""
    names = f"The {len(arrays):,} arrays from {arrays[0].label} to {arrays[-1].label}"
    fix = "Let each index name its axis, as in --variable 'H{bs,ue}' or --channels 'ue{ue}.npy'."
    indices = {tuple(re.findall("[0-9]+", array.label)) for array in arrays}
    counts = [len(set(column)) for column in zip(*indices, strict=False)]
    if taken_for == "BS" and max(counts, default=1) < len(indices) == math.prod(counts):
        raise InputError(f"{names} have several indices, and would all be BSs of one UE. {fix}")
    message = f"{names} are taken as {taken_for}s, with a single UE. If that is wrong: {fix}"
    warnings.warn(message, CfjaxWarning, stacklevel=4)


def _check_options(layout: object, variable: object, gain_db: Any) -> None:
    for name, value in (("layout", layout), ("variable", variable)):
        if not isinstance(value, str | None):
            raise InputError(f"{name} must be text, not {type(value).__name__}.")
    if not (isinstance(gain_db, numbers.Real) and abs(float(gain_db)) <= MAX_GAIN_DB):
        raise InputError(
            f"The gain offset must be a number of dB within ±{MAX_GAIN_DB}, "
            f"not {shortened(repr(gain_db))}."
        )


def _is_path(item: object) -> bool:
    return isinstance(item, str | os.PathLike)


def _is_array(item: object, layout: Layout) -> bool:
    return hasattr(item, "shape") or is_one_result(item, layout)


def _arrays(item: Any, variable: str | None, layout: Layout | None, label: str) -> list[Stored]:
    if _is_path(item):
        text = os.fsdecode(item)
        listed = [(path, match, arrays_in(path, variable)) for path, match in files(text)]
        return chosen(listed, variable, Path(text).name)
    found = select(given_arrays(item, layout, label), variable, f"The {label}")
    return stacked(found, list(found[0].match.indices), label, shortened(variable or ""))


def arrays_in(path: Path, variable: str | None) -> list[Stored]:
    arrays = list_arrays(path, variable)
    return list_csv(path) if arrays is None else arrays


def chosen(
    listed: Sequence[tuple[Path, Match, list[Stored]]], variable: str | None, title: str
) -> list[Stored]:
    """From the arrays of each file that a pattern matched."""
    found = []
    for path, outer, arrays in listed:
        delays = delays_among([*representatives(arrays), *_delay_files(path)])
        others = representatives(paired(arrays)) if delays else []
        for stored, inner in select(arrays, variable, shortened(path.name)):
            if any(inner.indices.get(role, at) != at for role, at in outer.indices.items()):
                continue
            match = Match(outer.indices | inner.indices, inner.lengths, outer.rest + inner.rest)
            found.append(Found(with_delays(stored, delays, others), match))
    if not found:
        raise InputError(f"No file of {shortened(title)} holds an array with its own index.")
    name = variable or found[0].stored.name
    return stacked(found, list(found[0].match.indices), shortened(title), name)


def _delay_files(path: Path) -> list[Stored]:
    """tau.npy beside a.npy."""
    names = {re.sub(r"(?<![a-z])a(?![a-z])", word, path.name) for word in ("tau", "delays")}
    beside = [path.with_name(name) for name in sorted(names - {path.name})]
    try:
        arrays = [each for file in beside if file.is_file() for each in arrays_in(file, None)]
    except InputError:
        return []
    return arrays


def files(text: str) -> list[tuple[Path, Match]]:
    name = os.path.expanduser(text)
    try:
        matches = _matches(name) or [(name, Match({}, {}, name))]
        regular = all(stat.S_ISREG(os.stat(path).st_mode) for path, _ in matches)
    except InputError:
        raise
    except (OSError, ValueError) as error:
        cause = getattr(error, "strerror", None) or "not a valid path"
        raise InputError(f"Cannot open '{shortened(text, 300)}': {cause}.") from error
    if not regular:
        raise InputError(
            f"'{shortened(text, 300)}' is not a regular file. For the files of a folder, give "
            "a pattern, as in 'folder/*.npy'."
        )
    return [(Path(path).absolute(), match) for path, match in matches]


def _matches(name: str) -> list[tuple[str, Match]]:
    """Not every shell expands patterns, and those that do put bs10 before bs2."""
    if os.path.exists(name):
        return []
    pattern = Pattern(os.path.normpath(name), files=True)
    paths = sorted(glob.glob(pattern.glob if pattern.roles else name), key=natural_order)
    if not pattern.roles:
        return [(path, Match({}, {}, path)) for path in paths]
    return [(path, match) for path in paths if (match := pattern.match(path))]
