"""Check the framing of a MATLAB v5 file. SciPy trusts it, and a damaged tag crashes the process."""

import os
import struct
import zlib
from typing import IO

HEADER_BYTES = 128

_NUMBER_TYPES = {1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16, 17, 18}
_MATRIX, _COMPRESSED = 14, 15
# After flags, sizes and name, the array classes that hold data have this many elements of it.
_DATA_ELEMENTS = {4: 1, 5: 3} | dict.fromkeys(range(6, 16), 1)
_COMPLEX_FLAG = 0x800


def variable_spans(stream: IO[bytes]) -> list[tuple[int, int]]:
    """Each variable's position and length. Raises ValueError unless the elements nest properly."""
    stream.seek(HEADER_BYTES - 2)
    order = "<" if stream.read(2) == b"IM" else ">"
    position, end = HEADER_BYTES, stream.seek(0, os.SEEK_END)
    spans = []
    while position < end:
        kind, start, stop = _element(stream, order, position, end)
        if kind == _MATRIX:
            _check_matrix(stream, order, start, stop)
        elif kind != _COMPRESSED:
            raise ValueError("an element that is no variable")
        spans.append((position, stop - position))
        position = stop
    return spans


def is_complex(header: bytes, start: bytes) -> bool:
    """Whether the variable with these first bytes is complex. SciPy tells only by loading it."""
    order = "<" if header[-2:] == b"IM" else ">"
    if struct.unpack_from(order + "I", start)[0] == _COMPRESSED:
        start = zlib.decompressobj().decompress(start[8:], 64)
    return bool(struct.unpack_from(order + "I", start, 16)[0] & _COMPLEX_FLAG)


def _element(stream: IO[bytes], order: str, position: int, end: int) -> tuple[int, int, int]:
    """The type of the element at `position`, and where its data starts and stops."""
    stream.seek(position)
    kind, size = struct.unpack(order + "II", stream.read(8))
    if kind >> 16:  # Up to four bytes of data share the tag.
        return kind & 0xFFFF, position + 4, position + 8
    if position + 8 + size > end:
        raise ValueError("a variable ends early")
    return kind, position + 8, position + 8 + size


def _check_matrix(stream: IO[bytes], order: str, position: int, end: int) -> None:
    if position == end:
        return
    stream.seek(position + 8)
    (flags,) = struct.unpack(order + "I", stream.read(4))
    data_elements, numbers = _DATA_ELEMENTS.get(flags & 0xFF), 0
    while position < end:
        kind, start, stop = _element(stream, order, position, end)
        if kind in _NUMBER_TYPES:
            numbers += 1
        elif kind == _MATRIX and not data_elements:
            _check_matrix(stream, order, start, stop)
        else:
            raise ValueError("an element of unknown type")
        position = stop + (position - stop) % 8
    if data_elements and numbers < 3 + data_elements + bool(flags & _COMPLEX_FLAG):
        raise ValueError("a variable lacks its data")
