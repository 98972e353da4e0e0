"""NumPy's .npy and .npz files. Only headers are parsed and numbers read, so no pickle runs."""

import math
import struct
import zipfile
from pathlib import Path
from typing import IO

import numpy as np
from numpy.lib import format as npy

from cfjax._src.errors import InputError
from cfjax._src.formats.memory_maps import in_pieces
from cfjax._src.formats.stored import (
    Box,
    Reader,
    StoredArray,
    Values,
    explaining_damage,
    in_memory,
    on_disk,
    shortened,
)
from cfjax._src.machine.memory import require_memory

# A zip member's own header ends with the lengths of the two fields that precede its data.
_ZIP_HEADER = struct.Struct("<26xHH")


def list_npy(path: Path) -> list[StoredArray]:
    with path.open("rb") as stream:
        return [_mapped(path, "", stream, 0, path.stat().st_size)]


def list_npz(path: Path) -> list[StoredArray]:
    with zipfile.ZipFile(path) as archive:
        # macOS adds a shadow of each file to the archives that it makes.
        members = [each for each in archive.infolist() if not each.filename.startswith("__MACOSX/")]
        members = [each for each in members if each.filename.endswith(".npy")]
        if {"xl/workbook.xml", "content.xml"} & set(archive.namelist()):
            raise InputError(f"{shortened(path.name)} is a spreadsheet. Save it as CSV.")
        if not members:
            raise InputError(
                f"{shortened(path.name)} is a zip archive without NumPy arrays (a PyTorch file "
                "is one, and cfjax loads no pickles). Save the channels with numpy.save."
            )
        return [_member(path, archive, member) for member in members]


def _member(path: Path, archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> StoredArray:
    with path.open("rb") as raw, archive.open(member) as stream:
        raw.seek(member.header_offset)
        start = sum(_ZIP_HEADER.unpack(raw.read(_ZIP_HEADER.size))) + raw.tell()
        stored = _mapped(
            path, member.filename.removesuffix(".npy"), stream, start, member.file_size
        )

    def inflate() -> Reader:
        require_memory(
            member.file_size,
            f"{stored.file} is compressed, so it is loaded whole, which",
            "Save it with numpy.save or numpy.savez: those are read batch by batch.",
        )
        with explaining_damage(path), np.load(path, allow_pickle=False) as file:
            return in_memory(file[member.filename], stored.file).open()

    return stored if member.compress_type == zipfile.ZIP_STORED else stored._replace(open=inflate)


def _mapped(path: Path, name: str, stream: IO[bytes], start: int, size: int) -> StoredArray:
    """The array of a .npy stream that has `size` bytes and lies at `start` in the file."""
    first = npy.read_magic(stream) == (1, 0)
    read_header = npy.read_array_header_1_0 if first else npy.read_array_header_2_0
    shape, fortran, dtype = read_header(stream)
    offset, expected = start + stream.tell(), stream.tell() + math.prod(shape) * dtype.itemsize
    # Surplus bytes are further arrays saved to one stream, or a transfer that rewrote line ends.
    if size != expected and not dtype.hasobject:
        raise ValueError(f"{size:,} bytes where its header announces {expected:,}")

    # Mapped anew for each piece: the file stays closed between reads and its pages are released.
    def read(box: Box) -> Values:
        return np.asarray(np.memmap(path, dtype, "r", offset, shape, "F" if fortran else "C")[box])

    return on_disk(path, name, shape, dtype, in_pieces(read, shape, dtype, fortran))
