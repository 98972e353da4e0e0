"""`cfjax plot`."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from cfjax._src.cli import options, terminal
from cfjax._src.cli.options import OUTPUT, option
from cfjax._src.errors import InputError

if TYPE_CHECKING:
    import xarray as xr

_LABEL = option("TEXT", OUTPUT, name="--label", show_default=False, allow_leading_hyphen=True)


def plot(
    results: list[str],
    /,
    *,
    labels: Annotated[Sequence[str], _LABEL] = (),
    schemes: Annotated[str | None, option("A,B", OUTPUT)] = None,
    out: options.Folder = None,
    plot_format: options.PlotFormat = "png",
    style: options.PlotStyle = "screen",
    latex: options.Latex = False,
    mat: options.Mat = False,
    as_json: options.Json = False,
) -> None:
    """Redraw the plots and print the tables of saved results.

    For example:
      cfjax plot results
      cfjax plot results --schemes gb,br --style column --format pdf --latex --out figures
      cfjax plot four eight --label 'M = 4' --label 'M = 8' --out figures

    Args:
        results: The --out folder of a run or a sweep, or a .nc file. Several are compared.
        labels: What the legend calls a result. Repeat it for each. Default: the folders' names.
        schemes: Show only these. Default: all that were run.
        out: Where to write. Default: beside the results.
    """
    from cfjax._src.cli import folder, output
    from cfjax._src.formats.paths import checked_path
    from cfjax._src.reports.points import labelled_points, mismatch
    from cfjax._src.results.storage import open_results

    sources = [checked_path("The results' file or folder", each) for each in results]
    if len(sources) > 1 and (out is None or mat):
        raise InputError(
            "--mat takes one result." if mat else "A comparison needs a folder. Add --out DIR."
        )
    names = _names(sources, labels)
    everything = [open_results(source) for source in sources]
    selected = _narrowed(everything, schemes)
    runs = labelled_points(dict(zip(names, selected, strict=True)) if names else selected[0])
    if reason := mismatch(runs):
        raise InputError(reason)
    if len(selected) == 1:
        output.present(selected[0], as_json)
    elif as_json:
        found = {label: output.document(points) for label, points in runs.items()}
        terminal.show_json({"results": found})
    else:
        for label, each in zip(runs, selected, strict=True):
            terminal.say(f"== {label} ==")
            output.present(each, as_json)
            terminal.say()
    beside = sources[0] if sources[0].is_dir() else sources[0].parent
    target = beside if out is None else checked_path("--out", out)
    written = folder.write_latex(target, runs, latex) if latex else []
    written += folder.write_plots(target, runs, plot_format, style)
    if mat:
        written.append(folder.write_matlab(target, everything[0]))
    folder.announce(target, written)


def _names(sources: Sequence[Path], labels: Sequence[str]) -> list[str]:
    """None for a lone result without a label."""
    if labels and len(labels) != len(sources):
        raise InputError(f"Give --label once for each result: {len(sources)}, not {len(labels)}.")
    if not labels and len(sources) == 1:
        return []
    names = list(labels) or [each.resolve().name.removesuffix(".nc") for each in sources]
    if len(set(names)) < len(names):
        raise InputError("Two results have the same name. Give each its own --label.")
    return names


def _narrowed(results: Sequence["xr.Dataset"], schemes: str | None) -> list["xr.Dataset"]:
    """Each result with those of the schemes that it has."""
    from cfjax._src.arguments import between_commas, known_name

    if schemes is None:
        return list(results)
    held = [[str(name) for name in each["scheme"].values.flat] for each in results]
    saved = list(dict.fromkeys(name for names in held for name in names))
    wanted = dict.fromkeys(
        known_name(name, saved, "saved scheme") for name in between_commas(schemes)
    )
    narrowed = []
    for each, names in zip(results, held, strict=True):
        if not (kept := [name for name in wanted if name in names]):
            raise InputError(f"A result has none of these schemes, only {', '.join(names)}.")
        narrowed.append(each.sel(scheme=kept) if len(names) > 1 else each)
    return narrowed
