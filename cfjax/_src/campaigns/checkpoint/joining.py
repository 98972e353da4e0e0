"""A run that names only some of a folder's schemes leaves the others in its results."""

import itertools
import json
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import xarray as xr

from cfjax._src.errors import InputError, warn
from cfjax._src.formats.paths import quoted
from cfjax._src.results import grid
from cfjax._src.results.blocks import drop_axis
from cfjax._src.results.storage import RESULTS_FILE, open_results

_OF_ONE_REQUEST = ("ci_width", "ci_width_reached", "drop_cap")


def with_earlier_schemes(
    blocks: Iterator[xr.Dataset], drops: int, folder: Path
) -> Iterator[xr.Dataset]:
    """What to save. The checkpoint has shown that the saved results are of this experiment."""
    try:
        earlier = open_results(folder)
    except InputError:
        return blocks
    first = next(blocks)
    blocks, axis = itertools.chain([first], blocks), drop_axis(first)
    named, saved = (each["scheme"].values.tolist() for each in (first, earlier))
    if not (others := [name for name in saved if name not in named]):
        return blocks
    if "peak_iteration" not in earlier:  # The peak of fewer drops may lie elsewhere.
        earlier = earlier.isel({axis: slice(drops)})
    padded = {"scheme", "iteration", *["stream"] * ("stream_exists" not in {*first, *earlier})}
    sizes = {**first.sizes, axis: drops}
    if any(earlier.sizes.get(dim, sizes[dim]) != sizes[dim] for dim in sizes.keys() - padded):
        warn(
            f"{quoted(folder / RESULTS_FILE)} now leaves out {', '.join(others)}, for other "
            f"numbers of {axis}s or streams than this run's. The checkpoint keeps everything: name "
            "all the schemes to have them together again."
        )
        return blocks

    def joined(block: xr.Dataset) -> xr.Dataset:
        start, last = block[axis].values[[0, -1]]
        same_drops = earlier.isel({axis: slice(start, last + 1)}).sel(scheme=others).compute()
        return _joined(same_drops, block).sel(scheme=list(dict.fromkeys([*saved, *named])))

    return map(joined, blocks)


def _joined(earlier: xr.Dataset, results: xr.Dataset) -> xr.Dataset:
    if "stream" in results.dims:
        streams = max(each.sizes["stream"] for each in (earlier, results))
        earlier, results = (_padded(each, streams) for each in (earlier, results))
    if "last_iteration" in results:
        longest = max(int(each["last_iteration"].max()) for each in (earlier, results))
        earlier, results = (grid.with_iterations(each, longest) for each in (earlier, results))
    by_scheme = [name for name in results.data_vars if "scheme" in results[name].dims]
    schemes = [name for each in (earlier, results) for name in each["scheme"].values.tolist()]
    whole = results.drop_dims("scheme").assign_coords(scheme=schemes)
    for name in by_scheme:
        if name in earlier:
            whole[name] = xr.Variable.concat(
                [earlier[name].variable, results[name].variable], "scheme"
            )
    whole.attrs = {
        name: each for name, each in results.attrs.items() if name not in _OF_ONE_REQUEST
    }
    if "point_steps" in whole:
        merged = np.frompyfunc(_merged, 2, 1)(
            earlier.point_steps.values, results.point_steps.values
        )
        whole["point_steps"] = whole.point_steps.copy(data=merged)
    for name in "steps", "weights":
        whole.attrs.pop(name, None)
        texts = [each.attrs.get(name) for each in (earlier, results)]
        # A sweep whose points differ in their steps has none among its attributes.
        if all(texts) or (name == "weights" and any(texts)):
            whole.attrs[name] = _merged(*(text or "{}" for text in texts))
    before, now = (json.loads(each.attrs["versions"]) for each in (earlier, results))
    versions = {name: _listed(", ", before.get(name, each), each) for name, each in now.items()}
    whole.attrs["versions"] = json.dumps(versions)
    whole.attrs["device"] = _listed("; ", earlier.attrs["device"], results.attrs["device"])
    return whole


def _padded(results: xr.Dataset, streams: int) -> xr.Dataset:
    """Beside a unicast scheme, the multicast ones have silent streams."""
    missing = streams - results.sizes["stream"]
    return (
        results.pad(stream=(0, missing), constant_values=0, keep_attrs=True) if missing else results
    )


def _merged(one: str, other: str) -> str:
    return json.dumps(json.loads(one) | json.loads(other))


def _listed(separator: str, *texts: str) -> str:
    return separator.join(sorted({part for text in texts for part in text.split(separator)}))
