"""Read a memory-mapped array in pieces: mapped pages count as memory until they are unmapped."""

import itertools
import math

import numpy as np

from cfjax._src.formats.stored import Box, Reader, Values, box_shape

MAPPED_BYTES = 2**22


def in_pieces(
    read: Reader, shape: tuple[int, ...], dtype: np.dtype, column_major: bool = False
) -> Reader:
    """A reader that calls `read` only with boxes within a short stretch of the file."""
    slowest_first = list(range(len(shape)))[:: -1 if column_major else 1]

    def read_pieces(box: Box) -> Values:
        sizes = box_shape(box, shape)
        lengths = list(sizes)
        for place, axis in enumerate(slowest_first, start=1):
            stride = dtype.itemsize * math.prod(shape[each] for each in slowest_first[place:])
            lengths[axis] = max(1, min(sizes[axis], MAPPED_BYTES // stride))
            if stride <= MAPPED_BYTES:
                break
        if tuple(lengths) == sizes:
            return read(box)
        values = None
        for corner in itertools.product(*map(range, [0] * len(sizes), sizes, lengths)):
            piece = tuple(slice(at, at + n) for at, n in zip(corner, lengths, strict=True))
            spans = (range(n)[span][part] for n, span, part in zip(shape, box, piece, strict=True))
            part = read(tuple(slice(span.start, span.stop) for span in spans))
            values = np.empty(sizes, part.dtype) if values is None else values
            values[piece] = part
        assert values is not None
        return values

    return read_pieces
