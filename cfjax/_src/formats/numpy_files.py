"""NumPy's .npy and .npz files. Only headers are parsed and numbers read, so no pickle runs."""

import struct
import zipfile
from collections.abc import Callable
from pathlib import Path
from typing import IO, Literal, NamedTuple

import numpy as np
from numpy.lib import format as npy

from cfjax._src.errors import InputError
from cfjax._src.formats.memory_maps import in_pieces
from cfjax._src.formats.stored import (
    Box,
    StoredArray,
    Values,
    byte_count,
    dtype_flaw,
    explaining_damage,
    guarded_reader,
    shortened,
)
from cfjax._src.machine.memory import require_memory

# A zip member's own header ends with the lengths of the two fields that precede its data.
_ZIP_HEADER = struct.Struct("<26xHH")


class _Header(NamedTuple):
    shape: tuple[int, ...]
    order: Literal["C", "F"]
    dtype: np.dtype
    length: int


def list_npy(path: Path) -> list[StoredArray]:
    with path.open("rb") as stream:
        header = _read_header(stream, path.stat().st_size)
    return [_describe(path, "", header, lambda: _mapped(path, header, 0))]


def list_npz(path: Path) -> list[StoredArray]:
    with zipfile.ZipFile(path) as archive:
        members = [member for member in archive.infolist() if _is_array(member.filename)]
        if {"xl/workbook.xml", "content.xml"} & set(archive.namelist()):
            raise InputError(f"{shortened(path.name)} is a spreadsheet. Save it as CSV.")
        if not members:
            raise InputError(
                f"{shortened(path.name)} is a zip archive without NumPy arrays (a PyTorch file "
                "is one, and cfjax loads no pickles). Save the channels with numpy.save."
            )
        return [_member(path, archive, member) for member in members]


def _is_array(name: str) -> bool:
    # macOS adds a shadow of each file to the archives that it makes.
    return name.endswith(".npy") and not name.startswith("__MACOSX/")


def _member(path: Path, archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> StoredArray:
    with archive.open(member) as stream:
        header = _read_header(stream, member.file_size)

    def open_member() -> Callable[[Box], Values]:
        with explaining_damage(path):
            if member.compress_type == zipfile.ZIP_STORED:
                with path.open("rb") as raw:
                    raw.seek(member.header_offset)
                    skipped = sum(_ZIP_HEADER.unpack(raw.read(_ZIP_HEADER.size)))
                    return _mapped(path, header, raw.tell() + skipped)
            require_memory(
                member.file_size,
                f"{shortened(path.name)} is compressed, so it is loaded whole, which",
                "Save it with numpy.save or numpy.savez: those are read batch by batch.",
            )
            with zipfile.ZipFile(path) as reopened, reopened.open(member.filename) as stream:
                return npy.read_array(stream, allow_pickle=False).__getitem__

    return _describe(path, member.filename.removesuffix(".npy"), header, open_member)


def _describe(
    path: Path, name: str, header: _Header, opener: Callable[[], Callable[[Box], Values]]
) -> StoredArray:
    flaw = dtype_flaw(header.dtype)
    return StoredArray(shortened(path.name), name, header.shape, header.dtype, opener, flaw=flaw)


def _read_header(stream: IO[bytes], size: int) -> _Header:
    first = npy.read_magic(stream) == (1, 0)
    read = npy.read_array_header_1_0 if first else npy.read_array_header_2_0
    shape, fortran, dtype = read(stream)
    expected = stream.tell() + byte_count(shape, dtype)
    # Surplus bytes are further arrays saved to one stream, or a transfer that rewrote line ends.
    if size != expected and not dtype.hasobject:
        raise ValueError(f"{size:,} bytes where its header announces {expected:,}")
    return _Header(shape, "F" if fortran else "C", dtype, stream.tell())


def _mapped(path: Path, header: _Header, start: int) -> Callable[[Box], Values]:
    # Mapped anew for each piece: the file stays closed between reads and its pages are released.
    def read(box: Box) -> Values:
        offset = start + header.length
        array = np.memmap(path, header.dtype, "r", offset, header.shape, header.order)
        return np.asarray(np.asarray(array)[box])

    return guarded_reader(path, in_pieces(read, header.shape, header.dtype, header.order == "F"))
