"""What a reader must know about a run to read its numbers rightly."""

import json
from collections.abc import Iterable, Sequence

import xarray as xr

from cfjax._src.formats.stored import counted
from cfjax._src.reports.points import Point, spelled
from cfjax._src.reports.tables import from_the_paper
from cfjax._src.results.notes import coverage
from cfjax._src.results.regimes import regimes
from cfjax._src.scenario.keys import Keys
from cfjax._src.schemes.registry import BUILT_IN
from cfjax._src.schemes.weights import digest
from cfjax._src.training.central import CentralScheme


def setting(results: xr.Dataset, points: Sequence[Point]) -> list[str]:
    """The network, the channels, the drops and the device, as far as the results tell them."""
    attributes, sizes = results.attrs, points[0].results.sizes
    lines = [network(points)] if "scenario" in attributes else []
    lines += attributes.get("table_notes", "").splitlines()
    if "channel_summary" in attributes:
        varies = {"bs_power_dbm", "ue_noise_dbm"} & set(points[0].values)
        where = " at the sweep's first point" if varies else ""
        lines += f"Channels{where}: {attributes['channel_summary']}".splitlines()
    elif "snr_summary" in attributes:
        where = "At the sweep's first point: " if points[0].values else ""
        lines.append(where + attributes["snr_summary"])
    seed, precision, device = (
        attributes.get(name, "unknown") for name in ("seed", "precision", "device")
    )
    most = "up to " * points[0].to_peak + counted(sizes["iteration"], "iteration")
    lines.append(
        f"{counted(sizes['drop'], 'drop')} of {most}, "
        f"seed {seed}, {precision} precision. Device: {device}."
    )
    for name, weights in json.loads(attributes.get("weights", "{}")).items():
        if name in BUILT_IN and weights != digest(BUILT_IN[name]):
            lines.append(f"{name} has the weights {weights}, not those that ship with cfjax.")
    lines += coverage(results)
    if "ci_width" in attributes:
        lines.append(
            f"The widest interval of a peak spans {attributes['ci_width_reached']:.3g} bps/Hz, "
            f"for a target of {attributes['ci_width']:g}."
        )
    return lines


def caveats(points: Sequence[Point]) -> list[str]:
    """The lines under the tables."""
    lines = []
    if others := [scheme for scheme in points[0].schemes if not from_the_paper(scheme)]:
        lines.append(f"* Not from the paper: {', '.join(others)}.")
    if points[0].results.sizes["drop"] == 1:
        lines.append("One drop gives no confidence interval.")
    central = [name for name in points[0].schemes if isinstance(BUILT_IN.get(name), CentralScheme)]
    if central and any(point.scenario.get("ageing_correlation", 1) < 1 for point in points):
        lines.append(f"The channel does not age for {_names(central)}, which trains only once.")
    if points[0].to_peak:
        lines.append("Nothing after a scheme's last iteration was computed.")
    rising, spent = [], []
    for point in points:
        for scheme in point.schemes:
            peak, summary = point.peaks[scheme], point.computed(scheme)
            if peak is None:
                continue
            if peak["peak_effective_rate"] == 0 and summary["rate"].max() > 0:
                spent.append(scheme)
            # Where pilots are spent once, more iterations are free and the last is usually best.
            elif (
                peak["pilot_symbols"] == summary["pilot_symbols"][-1] > summary["pilot_symbols"][0]
            ):
                rising.append(scheme)
    where = " at some points" if len(points) > 1 else ""
    if rising:
        lines.append(
            f"The peak of {_names(rising)} is at the last iteration{where}: "
            "more --iterations may raise it."
        )
    if spent:
        lines.append(
            f"The pilots of {_names(spent)} fill the whole block{where}, which leaves no data "
            "symbols. See block_size."
        )
    return lines + regimes(*(point.results for point in points))


def _names(schemes: Iterable[str]) -> str:
    return ", ".join(dict.fromkeys(schemes))


def network(points: Sequence[Point]) -> str:
    """The keys that differ from the paper's scenario and are the same at every point."""
    swept = list(points[0].values)
    first, *others = (point.scenario for point in points)
    changes = [
        f"{key}={_abridged(first[key])}"
        for key, field in Keys.model_fields.items()
        if key not in swept
        and first.get(key, field.default) != field.default
        and all(other[key] == first[key] for other in others)
    ]
    text = "Scenario: the paper's" + (f", with {', '.join(changes)}" if changes else "")
    return text + (f"; swept over {' and '.join(swept)}." if swept else ".")


def _abridged(value: object) -> str:
    if not isinstance(value, list):
        return spelled(value)
    text = json.dumps(value, separators=(",", ":"))
    return text if len(text) <= 40 else f"({len(value)} entries)"
