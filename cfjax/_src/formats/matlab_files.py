"""MATLAB files of version 5 to 7, which are loaded one whole variable at a time."""

import contextlib
import io
import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import scipy.io

from cfjax._src.formats.matlab_tags import HEADER_BYTES, is_complex, variable_spans
from cfjax._src.formats.stored import (
    MatlabName,
    StoredArray,
    explaining_damage,
    in_memory,
    shortened,
)
from cfjax._src.machine.memory import require_memory

EMPTY = "is empty. Fill it, with zeros for a link that has no path"
# Enough of a variable for its name, class and sizes, also when compressed.
_DESCRIPTION_BYTES = 2**16
_DTYPES: dict[str, type] = {"single": np.float32, "logical": bool}


def class_flaw(kind: str) -> str:
    if kind in ("double", "single") or kind.startswith(("int", "uint")):
        return ""
    return f"is of MATLAB class {shortened(kind)}. Save a full complex array"


def list_matlab(path: Path, wanted: str | None) -> list[StoredArray]:
    """The file's variables. Looking into a struct or a cell loads it, so that is done on need."""
    variables = list(_variables(path))
    search = not any(len(stored.shape) > 2 and not stored.flaw for stored, _ in variables)
    found: list[StoredArray] = []
    for stored, kind in variables:
        needed = (stored.name in wanted or wanted.startswith("*")) if wanted else search
        if kind in ("struct", "cell") and needed:
            value = _load(path, stored.name, path.stat().st_size)
            found.extend(_contents(path, MatlabName(stored.name), value))
        else:
            found.append(stored)
    return found


def _variables(path: Path) -> Iterator[tuple[StoredArray, str]]:
    with path.open("rb") as stream:
        header = stream.read(HEADER_BYTES)
        for position, length in variable_spans(stream):
            stream.seek(position)
            start = stream.read(min(length, _DESCRIPTION_BYTES))
            # One at a time, because SciPy fails on a string or a table, which have no sizes.
            with contextlib.suppress(TypeError):
                for name, shape, kind in scipy.io.whosmat(io.BytesIO(header + start)):
                    yield _describe(path, name, shape, kind, is_complex(header, start)), kind


def _describe(path: Path, name: str, shape: tuple[int, ...], kind: str, parts: bool) -> StoredArray:
    size = math.prod(shape) * (8 if kind == "single" else 16)
    dtype = np.result_type(_DTYPES.get(kind, float), np.complex64 if parts else bool)
    stored = MatlabName(name).unread(path, class_flaw(kind), shape)
    return stored._replace(dtype=dtype, open=lambda: _load(path, name, size).__getitem__)


def _load(path: Path, name: str, size: int) -> Any:
    # SciPy holds the two parts, the imaginary part times j, and their sum.
    require_memory(
        3 * size,
        f"{shortened(path.name)} is loaded whole, which",
        "Save it with save(..., '-v7.3'): that is read batch by batch.",
    )
    with explaining_damage(path), path.open("rb") as stream, np.errstate(invalid="ignore"):
        value = scipy.io.loadmat(stream, variable_names=[name])[name]
        if isinstance(value, str):
            raise ValueError(value)  # SciPy returns the failure in place of the variable.
        return value


def _contents(path: Path, place: MatlabName, value: Any) -> Iterator[StoredArray]:
    if type(value) is not np.ndarray:
        kind = "sparse" if hasattr(value, "toarray") else "object"
        yield place.unread(path, class_flaw(kind))
    elif not value.size:
        yield place.unread(path, EMPTY)
    elif value.dtype.hasobject:
        places = place.items(value.shape, cell=not value.dtype.names)
        for inner, item in zip(places, value.ravel(order="F"), strict=True):
            for field in value.dtype.names or ():
                yield from _contents(path, inner.field(field), item[field])
            if not value.dtype.names:
                yield from _contents(path, inner, item)
    elif value.dtype.kind == "U":
        yield place.unread(path, class_flaw("char"), value.shape)
    else:
        yield place.holding(in_memory(value, shortened(path.name)))
