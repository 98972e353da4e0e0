"""Tell a file's format from its first bytes, whatever its name, and list its arrays.

A new format needs a module beside this one, with a function that returns a `StoredArray` for each
of a file's arrays, and a line in `list_arrays` that recognises it.
"""

import math
import re
from pathlib import Path

import h5py

from cfjax._src.arguments import short_repr
from cfjax._src.errors import InputError
from cfjax._src.formats.hdf5_files import list_hdf5
from cfjax._src.formats.matlab_containers import list_matlab_hdf5, list_octave
from cfjax._src.formats.matlab_files import list_matlab
from cfjax._src.formats.netcdf_files import list_netcdf
from cfjax._src.formats.numpy_files import list_npy, list_npz
from cfjax._src.formats.stored import StoredArray, explaining_damage, listing, shortened

# Bytes 124 to 127 of a MATLAB file: its version, in either byte order.
_MATLAB_5 = (b"\x00\x01IM", b"\x01\x00MI")
_MATLAB_73 = (b"\x00\x02IM", b"\x02\x00MI")
# Zero bytes are no sign: text in UTF-16 has them.
_BINARY = re.compile(rb"[\x01-\x08\x0e-\x11]")

_REFUSED: dict[bytes | tuple[bytes, ...], str] = {
    (b"\x80\x02", b"\x80\x03", b"\x80\x04", b"\x80\x05"): (
        "is a pickle, and cfjax loads no pickles. Save the array with numpy.save"
    ),
    b"\x1f\x8b": "is compressed with gzip. Unpack it first",
    b"version https://git-lfs": "is a Git LFS pointer. Fetch the data with git lfs pull",
    b"# Created by Octave": "is in Octave's text format. Save it with save -v7",
    b"CDF\x05": "is in NetCDF's CDF-5 format. Convert it with nccopy -k nc4",
}


def list_arrays(path: Path, wanted: str | None) -> list[StoredArray] | None:
    """None for text, which is read as a table."""
    with explaining_damage(path):
        with path.open("rb") as stream:
            head = stream.read(128)
        if head.startswith(b"\x93NUMPY"):
            return list_npy(path)
        if head.startswith(b"PK"):
            return list_npz(path)
        if head.startswith((b"CDF\x01", b"CDF\x02")):
            return list_netcdf(path)
        if head[124:] in _MATLAB_5:
            return list_matlab(path, wanted)
        if head[124:] in _MATLAB_73:
            return list_matlab_hdf5(path)
        if h5py.is_hdf5(path):
            return list_octave(path) or list_hdf5(path)
    if not head:
        raise InputError(f"{shortened(path.name)} is empty (0 bytes). Save or copy it again.")
    for signature, reason in _REFUSED.items():
        if head.startswith(signature):
            raise InputError(f"{shortened(path.name)} {reason}.")
    if head.startswith(b"MATLAB") and b"MAT-file" in head:
        raise InputError(f"{shortened(path.name)} is damaged or incomplete. Save or copy it again.")
    if _BINARY.search(head):
        raise InputError(
            f"{shortened(path.name)} is not a .npy, .npz, MATLAB (v5 or later), HDF5, NetCDF or "
            "CSV file, judged by its content. Save the channels in one of these formats."
        )
    return None


def named_array(path: Path, name: str | None, most_entries: int) -> StoredArray:
    """The array of numbers or truth values with this name, or else the file's only one."""
    if not path.is_file():
        raise InputError(f"{shortened(path, 300)}: cannot be read: there is no such file.")
    file, arrays = shortened(path.name), list_arrays(path, name)
    if not arrays:
        raise InputError(f"{file} holds no arrays, judged by its content. Save it again.")
    key = (name or "").replace(".", "/")
    found = [each for each in arrays if name is None or each.name.replace(".", "/") == key]
    if len(found) != 1:
        names = listing([short_repr(each.name) for each in arrays], 20)
        raise InputError(f"{file} holds {names}. Name one of them, as in {file}:NAME.")
    (stored,) = found
    if stored.flaw and stored.dtype != bool:
        raise InputError(
            f"{stored.label} {stored.flaw.partition('. ')[0]}. Save a file of numbers."
        )
    if math.prod(stored.shape) > most_entries:
        raise InputError(f"{stored.label} has more than {most_entries:,} entries, the limit.")
    return stored
