"""Results on disk: NetCDF to keep and reopen, and .mat for MATLAB."""

import numbers
import os
from pathlib import Path

import xarray as xr

from cfjax._src.arguments import short_repr
from cfjax._src.errors import InputError
from cfjax._src.formats.atomic import replacing
from cfjax._src.formats.paths import checked_path, quoted
from cfjax._src.results.matlab import write_matlab

FORMAT_VERSION = 1
"""Of results and checkpoints."""
RESULTS_FILE = "results.nc"
CHECKPOINT_FOLDER = "cfjax-checkpoint"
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
    with replacing(target) as file:
        if suffix == ".mat":
            write_matlab(results, file)
        else:
            # Beside a Dask client, `to_netcdf` would ask its scheduler for a lock on the file.
            with xr.backends.H5NetCDFStore.open(file, mode="w", lock=False) as store:
                results.compute().dump_to_store(store)


def load_results(path: str | os.PathLike[str]) -> xr.Dataset:
    """Read results into memory, as this or any earlier release wrote them.

    Args:
        path: A ".nc" file of `save_results`, or the `out` folder of a finished run.

    Example:
        >>> scenario = cfjax.Scenario(base_stations=4, bs_antennas=5, groups=3, group_size=2)
        >>> results = cfjax.simulate(scenario, "local-mf", drops=16)
        >>> cfjax.save_results(results, "results.nc")
        >>> cfjax.load_results("results.nc").equals(results)
        True
    """
    source = _results_file(checked_path("The results' file or folder", path))
    try:
        results = xr.load_dataset(source, engine="h5netcdf", phony_dims="sort")
    except PermissionError as error:
        raise InputError(f"Cannot read {quoted(source)}: {error.strerror}.") from None
    except MemoryError:
        raise InputError(
            f"{quoted(source)} does not fit in memory. xarray.open_dataset reads it in parts."
        ) from None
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
