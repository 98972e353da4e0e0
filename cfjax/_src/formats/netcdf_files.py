"""Classic NetCDF files (version 3). NetCDF 4 is HDF5."""

from pathlib import Path
from typing import Any

from scipy.io import netcdf_file

from cfjax._src.formats.memory_maps import in_pieces
from cfjax._src.formats.stored import Box, StoredArray, Values, on_disk, unpack


def list_netcdf(path: Path) -> list[StoredArray]:
    with path.open("rb") as stream, netcdf_file(stream, mmap=True) as file:
        return [
            _describe(path, name, file.variables[name])
            for name in file.variables
            if name not in file.dimensions
        ]


def _describe(path: Path, name: str, variable: Any) -> StoredArray:
    # SciPy warns if a variable outlives its file, so the reader keeps none.
    def read(box: Box) -> Values:
        with path.open("rb") as stream, netcdf_file(stream, mmap=True) as file:
            return unpack(file.variables[name].data[box].copy(), dict(vars(file.variables[name])))

    shape, dtype = tuple(int(size) for size in variable.shape), variable.data.dtype
    stored = on_disk(path, name, shape, dtype, in_pieces(read, shape, dtype))
    return stored._replace(dimensions=tuple(variable.dimensions))
