"""Open channels from files or arrays."""

import glob
import math
import numbers
import os
import re
import stat
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

from numpy.typing import ArrayLike

from cfjax._src.errors import InputError, warn
from cfjax._src.formats.recognition import list_arrays
from cfjax._src.formats.stored import Match, StoredArray, shortened
from cfjax._src.formats.table_reader import is_frame, read_table
from cfjax._src.formats.tables import Table
from cfjax._src.formats.text import errors_about
from cfjax._src.imported.arranged import ArrangedArray
from cfjax._src.imported.delays import check_paths, delays_among, with_delays
from cfjax._src.imported.fitting import fit_layout
from cfjax._src.imported.given_arrays import given_arrays, is_one_result
from cfjax._src.imported.layouts import Layout, parse_layout
from cfjax._src.imported.patterns import Pattern, natural_order
from cfjax._src.imported.source import ChannelSource
from cfjax._src.imported.stacking import stack_by_index, with_real_zeros
from cfjax._src.imported.tables import table_array
from cfjax._src.imported.variables import one_per_container, select, with_parts_joined
from cfjax._src.scenario.labels import heading_role

MAX_GAIN_DB = 1000

_Item = str | os.PathLike[str] | ArrayLike


def open_channels(
    source: _Item | Sequence[_Item] | ChannelSource,
    *,
    layout: str | None = None,
    variable: str | None = None,
    gain_db: float = 0.0,
) -> ChannelSource:
    """Open your own channels or large-scale gains, to pass to `simulate` as `channels`.

    cfjax works with the uplink matrix H[b,k], of M BS antennas by N UE antennas: UE k receives
    y = Σ_b H[b,k]ᴴ w_b. Its entries are amplitude gains with the path loss included, so a link at
    -100 dB has entries near 1e-5. The layout says how your array maps to H. Nothing is normalised,
    and large files are read in batches.

    Args:
        source: A .npy, .npz, .mat, HDF5, NetCDF or CSV file; a NumPy, JAX or xarray array, a
            DataFrame or a (real, imag) tuple; or a list or a pattern of them. An index in a
            pattern names its axis: `"ue{ue}.npy"`. Otherwise several arrays are one BS each if
            the layout has no `bs` axis, and further drops if it has.
        layout: For complex amplitudes: `"native"`, `"sionna"`, `"sionna-ofdm"`, `"sionna-cir"`
            (also with `-uplink`), `"deepmimo:subcarriers=512"`, `"bjornson:bs_antennas=4"`, or a
            link direction and the axes, as in `"downlink:drop,ue,ue_antenna,bs,bs_antenna"`.
            For large-scale power gains, on which cfjax draws Rayleigh fading: `"gains:bs,ue"`
            (such as 1e-10), `"gains-db:bs,ue"` (-100) or `"path-loss-db:bs,ue"` (100). Named
            dimensions need no layout, and nor does a native array, of shape (drop, B, K, M, N).
        variable: Which of a file's arrays to read: `"H"`, `"group/H"`, two parts as in
            `"H_re+H_im"`, or several as in `"H{bs,ue}"`, `"ap(bs).H"`, `"bs0,bs1"` or `"bs*"`.
            In a table with a row for each link, the heading of the values.
        gain_db: An offset in dB, added to every link's power gain.

    Returns:
        The opened channels. `shape` is (drop, B, K, M, N), and `notes` names what a table set
        aside.

    Raises:
        InputError: The source cannot be read, or does not fit the layout.

    Example:
        Ten drops of a downlink from 3 BSs with 2 antennas to 4 UEs, and then path losses:

        >>> import numpy as np
        >>> h = np.full((10, 4, 3, 2), 1e-5j)
        >>> open_channels(h, layout="downlink:drop,ue,bs,bs_antenna").shape
        (10, 3, 4, 2, 1)
        >>> open_channels([[92.5, 101.5], [104.5, 88.5]], layout="path-loss-db:bs,ue").kind
        'gains'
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
    return ChannelSource(arrange_arrays(arrays, parsed), float(gain_db))


def arrange_arrays(arrays: Sequence[StoredArray], layout: Layout | None) -> list[ArrangedArray]:
    parts = []
    for stored in arrays:
        if stored.flaw:
            raise InputError(f"{stored.label} {stored.flaw}.")
        if min(stored.shape, default=0) < 1:
            raise InputError(f"{stored.label} has shape {stored.shape}, so it holds no channels.")
    for stored in with_real_zeros(arrays):
        fit = fit_layout(stored, layout)
        check_paths(*fit)
        parts.append(ArrangedArray(*fit))
    if len(parts) > 1 and not {"ue", "position"} & set(parts[0].layout.roles):
        _question_single_ue(arrays, "BS" if "bs" not in parts[0].layout.roles else "drop")
    return parts


def _question_single_ue(arrays: Sequence[StoredArray], taken_for: str) -> None:
    """Several arrays whose layout has no UE axis are more likely the UEs or the links."""
    names = f"The {len(arrays):,} arrays from {arrays[0].label} to {arrays[-1].label}"
    fix = "Let each index name its axis, as in --variable 'H{bs,ue}' or --channels 'ue{ue}.npy'."
    indices = {tuple(re.findall("[0-9]+", array.label)) for array in arrays}
    counts = [len(set(column)) for column in zip(*indices, strict=False)]
    if taken_for == "BS" and max(counts, default=1) < len(indices) == math.prod(counts):
        raise InputError(f"{names} have several indices, and would all be BSs of one UE. {fix}")
    warn(f"{names} are taken as {taken_for}s, with a single UE. If that is wrong: {fix}")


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


def _arrays(
    item: Any, variable: str | None, layout: Layout | None, label: str
) -> list[StoredArray]:
    if _is_path(item):
        text = os.fsdecode(item)
        return selected_arrays(read_files(text, variable), variable, layout, Path(text).name)
    contents = _table(item, label) if is_frame(item) else given_arrays(item, layout, label)
    return selected_arrays([File(f"The {label}", contents)], variable, layout, label)


class File(NamedTuple):
    name: str
    contents: list[StoredArray] | Table
    match: Match = Match()
    beside: Sequence[StoredArray] = ()
    """The arrays of a file of delays that lies beside it."""


def read_files(text: str, variable: str | None) -> list[File]:
    """The file that the text names, or those that match it."""
    files = []
    for path, match in _paths(text):
        arrays, name = list_arrays(path, variable), shortened(path.name)
        contents = _table(path, name) if arrays is None else arrays
        files.append(File(name, contents, match, _delay_files(path)))
    return files


def _table(source: Any, name: str) -> Table:
    with errors_about(name):
        return read_table(source, name, heading_role)


def selected_arrays(
    files: Sequence[File], variable: str | None, layout: Layout | None, title: str
) -> list[StoredArray]:
    """The arrays that `variable` names in the files, stacked along any indices."""
    found = []
    for name, contents, outer, beside in files:
        if isinstance(contents, Table):
            contents = chosen = [table_array(contents, variable, layout)]
        elif layout and layout.columns:
            raise InputError(f"{name} is no table. List its axes in their order, without headings.")
        else:
            chosen = select(contents, variable, name)
        delays = delays_among([*one_per_container(contents), *beside])
        others = one_per_container(with_parts_joined(contents)) if delays else []
        for stored in chosen:
            indices, lengths, rest = stored.match
            if all(indices.get(role, at) == at for role, at in outer.indices.items()):
                match = Match({**outer.indices, **indices}, lengths, outer.rest + rest)
                found.append(with_delays(stored, delays, others)._replace(match=match))
    if not found:
        raise InputError(f"No file of {shortened(title)} holds an array with its own index.")
    return stack_by_index(found, shortened(title), variable or found[0].name)


def _delay_files(path: Path) -> list[StoredArray]:
    """tau.npy beside a.npy."""
    names = {re.sub(r"(?<![a-z])a(?![a-z])", word, path.name) for word in ("tau", "delays")}
    beside = [path.with_name(name) for name in sorted(names - {path.name})]
    try:
        listed = [list_arrays(file, None) for file in beside if file.is_file()]
    except InputError:
        return []
    return [each for arrays in listed for each in arrays or []]


def _paths(text: str) -> list[tuple[Path, Match]]:
    name = os.path.expanduser(text)
    try:
        matches = _matches(name) or [(name, Match())]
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
        return [(path, Match(rest=path)) for path in paths]
    return [(path, match) for path in paths if (match := pattern.match(path))]
