"""Results on disk: NetCDF to keep and reopen, and .mat for MATLAB."""

import functools
import itertools
import numbers
import os
from collections.abc import Iterator
from pathlib import Path

import xarray as xr
from xarray.conventions import encode_dataset_coordinates

from cfjax._src.arguments import short_repr
from cfjax._src.errors import InputError
from cfjax._src.formats.atomic import replacing
from cfjax._src.formats.paths import checked_path, quoted
from cfjax._src.machine.memory import free_memory
from cfjax._src.results.blocks import blocks_of, drop_axis, on_demand
from cfjax._src.results.matlab import write_matlab

FORMAT_VERSION = 1
"""Of results and checkpoints."""
RESULTS_FILE = "results.nc"
CHECKPOINT_FOLDER = "cfjax-checkpoint"
MOST_BYTES_IN_MEMORY = 64_000_000
"""Larger results stay in their file."""
LATEX_FILE = "summary.tex"
LATEX_HEADING = "% Written by cfjax. Rates in bps/Hz, as mean and 95% confidence interval."


def save_results(results: xr.Dataset, path: str | os.PathLike[str]) -> None:
    """Write results to a file. An older file stays until the new one is complete.

    Args:
        results: From `simulate`, `sweep` or `ergodic`, or a selection of it.
        path: Ends in ".nc" for NetCDF, which `load_results` and plain xarray read, or in ".mat"
            for MATLAB, where each variable keeps its name and the order of its dimensions.

    Example:
        >>> scenario = cfjax.Scenario(base_stations=4, bs_antennas=5, groups=3, group_size=2)
        >>> results = cfjax.simulate(scenario, "local-mf", drops=16)
        >>> cfjax.save_results(results, "results.mat")
        >>> import scipy.io
        >>> scipy.io.loadmat("results.mat")["sum_group_rate"].shape  # Scheme, drop, iteration.
        (1, 16, 30)
    """
    if not isinstance(results, xr.Dataset):
        raise InputError(f"results must be an xarray Dataset, not {short_repr(type(results))}.")
    target = checked_path("The results' file", path)
    suffix = target.suffix.lower()
    if suffix not in (".nc", ".mat"):
        raise InputError(f"{quoted(target)} must end in .nc (NetCDF) or .mat (MATLAB).")
    if suffix == ".mat":
        with replacing(target) as file:
            write_matlab(results, file)
        return
    axis = drop_axis(results)
    # Dates that a user has added would get other units in each block.
    dated = any(each.dtype.kind in "mM" for each in results.variables.values())
    blocks = iter([results.compute()]) if dated else blocks_of(results)
    save_blocks(blocks, results.sizes.get(axis, 0), target)


def save_blocks(blocks: Iterator[xr.Dataset], drops: int, path: Path) -> xr.Dataset:
    """Write consecutive blocks of so many drops in all as one NetCDF file. Returns the first."""
    first, start = next(blocks), 0
    axis, targets = drop_axis(first), {}
    # Beside a Dask client, `to_netcdf` would ask its scheduler for a lock on the file.
    with replacing(path) as file, xr.backends.H5NetCDFStore.open(file, "w", lock=False) as store:
        for dim, size in first.sizes.items():
            store.set_dimension(dim, drops if dim == axis else size)
        for block in itertools.chain([first], blocks):
            variables, attributes = store.encode(*encode_dataset_coordinates(block))
            span = slice(start, start := start + block.sizes.get(axis, 0))
            if block is first:
                store.set_attributes(attributes)
                targets = {
                    name: store.prepare_variable(name, each)[0] for name, each in variables.items()
                }
            for name, each in variables.items():
                if block is first or axis in each.dims:
                    targets[name][tuple(span if x == axis else slice(None) for x in each.dims)] = (
                        each.values
                    )
    return first


def reopened(folder: Path, first: xr.Dataset, drops: int) -> xr.Dataset:
    """The results that begin with the block `first`. The folder's may hold further schemes."""
    if first.sizes[axis := drop_axis(first)] == drops:
        return first
    sizes = {dim: slice(size) for dim, size in first.sizes.items() if dim not in (axis, "scheme")}
    saved = open_results(folder).isel(sizes, missing_dims="ignore")
    if not saved["scheme"].equals(first["scheme"]):
        saved = saved.sel(scheme=first["scheme"].values)
    variables = {
        name: saved.variables[name] if axis in each.dims else each
        for name, each in first.variables.items()
        if name in saved.variables
    }
    results = xr.Dataset(variables, attrs=first.attrs).set_coords(list(first.coords))
    return results.load() if results.nbytes <= MOST_BYTES_IN_MEMORY else results


def load_results(path: str | os.PathLike[str]) -> xr.Dataset:
    """Read results as this or any earlier release wrote them.

    They are read into memory, unless they would fill a quarter of what is free. The Dataset is
    then lazy: it reads what you ask of it, and keeps its values when a run replaces the file.

    Args:
        path: A ".nc" file of `save_results`, or the `out` folder of a finished run.

    Example:
        >>> scenario = cfjax.Scenario(base_stations=4, bs_antennas=5, groups=3, group_size=2)
        >>> results = cfjax.simulate(scenario, "local-mf", drops=16)
        >>> cfjax.save_results(results, "results.nc")
        >>> cfjax.load_results("results.nc").equals(results)
        True
    """
    return open_results(path, max(MOST_BYTES_IN_MEMORY, free_memory() // 4))


def open_results(path: str | os.PathLike[str], most_bytes: int | None = None) -> xr.Dataset:
    """Lazy above `most_bytes`, or else above the size that a run keeps in memory."""
    source = _results_file(checked_path("The results' file or folder", path))
    try:
        results = _opened(source, most_bytes or MOST_BYTES_IN_MEMORY)
    except PermissionError as error:
        raise InputError(f"Cannot read {quoted(source)}: {error.strerror}.") from None
    except Exception:  # A damaged file fails in many ways.
        raise InputError(
            f"{quoted(source)} is damaged, or is not a NetCDF file. If it has a checkpoint beside "
            "it, the command that made it writes it again."
        ) from None
    version = results.attrs.get("format_version")
    if not isinstance(version, numbers.Integral):
        raise InputError(f"{quoted(source)} holds no results of cfjax.")
    require_known_format(int(version), source)
    if "sum_group_rate" not in results and "rate" not in results:
        raise InputError(f"{quoted(source)} holds no rates.")
    return results.drop_encoding()


def _opened(path: Path, most_bytes: int) -> xr.Dataset:
    import h5netcdf

    # Given a path, xarray would close the file at times, and then open its successor.
    file = h5netcdf.File(path, "r", phony_dims="sort", decode_vlen_strings=True)
    results = xr.open_dataset(xr.backends.H5NetCDFStore(file, lock=False), cache=False)
    if results.nbytes <= most_bytes:
        with file:
            return results.load()
    axis = drop_axis(results)
    check = functools.partial(_require_unchanged, path.absolute(), path.stat())
    variables = {
        name: on_demand(each, check=check)
        if axis in each.dims and name in results.data_vars
        else each.load()
        for name, each in results.variables.items()
    }
    return xr.Dataset(variables, attrs=results.attrs).set_coords(list(results.coords))


def _require_unchanged(path: Path, opened: os.stat_result) -> None:
    """A file that was replaced or removed lives on. One that was written over does not."""
    try:
        now = path.stat()
    except OSError:
        return
    if os.path.samestat(now, opened) and now.st_mtime_ns != opened.st_mtime_ns:
        raise InputError(
            f"{quoted(path)} was changed while these results were still read from it. Open it "
            "again with load_results."
        )


def require_known_format(version: int, path: Path) -> None:
    if version > FORMAT_VERSION:
        raise InputError(
            f"{quoted(path)} has format version {version}, and this release of cfjax reads up to "
            f"{FORMAT_VERSION}. Upgrade cfjax."
        )


def _results_file(path: Path) -> Path:
    file = path / RESULTS_FILE if os.path.isdir(path) else path
    if os.path.isfile(file):
        if file.suffix.lower() == ".mat":
            raise InputError(f"{quoted(file)} is an export for MATLAB. Open the .nc file.")
        return file
    if os.path.isdir(path / CHECKPOINT_FOLDER):
        raise InputError(
            f"The run in {quoted(path)} has not finished. The command that began it resumes it."
        )
    raise InputError(f"There are no results at {quoted(file)}. A run with --out writes them.")
