"""Tell a file's format from its first bytes, whatever its name, and list its arrays."""

import re
from pathlib import Path

import h5py

from cfjax._src.errors import InputError
from cfjax._src.formats.hdf5_files import list_hdf5
from cfjax._src.formats.matlab_containers import list_matlab_hdf5, list_octave
from cfjax._src.formats.matlab_files import list_matlab
from cfjax._src.formats.netcdf_files import list_netcdf
from cfjax._src.formats.numpy_files import list_npy, list_npz
from cfjax._src.formats.stored import Stored, reading, shortened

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


def list_arrays(path: Path, wanted: str | None) -> list[Stored] | None:
    """None for text, which is read as a table."""
    with reading(path):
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
