"""What the panel shows of a result: cfjax's own plots and table, as PNG and HTML."""

import base64
import io
from collections.abc import Mapping, Sequence

import xarray as xr
from matplotlib.figure import Figure
from PIL import Image

from cfjax._src.formats import markup
from cfjax._src.formats.stored import counted
from cfjax._src.plots import files, kinds
from cfjax._src.reports import notes, tables
from cfjax._src.reports.points import labelled_points, points
from cfjax._src.results.notes import coverage

_DOTS_PER_INCH = 200
# The same for every picture, so that nothing below moves when a legend grows.
_HEIGHT_INCHES = 3.6


def picture(results: xr.Dataset | Mapping[str, xr.Dataset], kind: str) -> bytes:
    """A plain figure: pyplot and the settings of matplotlib belong to the notebook's thread."""
    ax = kinds.draw(labelled_points(results), kind, Figure, "column")
    ax.figure.figure.set_figheight(_HEIGHT_INCHES)
    return files.file_content(ax, "png", _DOTS_PER_INCH)


def caption(results: xr.Dataset) -> str:
    """What these very results were computed for."""
    return f"{notes.network(points(results))} {counted(results.sizes['drop'], 'drop')}."


def table(results: xr.Dataset, pinned: xr.Dataset | None, heard: Sequence[str]) -> str:
    runs = points(results)
    above = [f"{caption(results)} {tables.UNITS}"]
    below = [*heard, *coverage(results), *notes.caveats(runs)]
    below = [line.replace("more --iterations", "more iterations in simulate") for line in below]
    below += [] if pinned is None else [f"Pinned: {caption(pinned)}"]
    return markup.paragraphs(above) + tables.peaks(runs).html() + markup.paragraphs(below)


def still(pictures: Sequence[bytes], text: str, css_class: str) -> dict[str, str]:
    """The pictures side by side, by MIME type, for a reader who has no kernel."""
    parts = [Image.open(io.BytesIO(each)) for each in pictures]
    whole, file = Image.new("RGB", (len(parts) * parts[0].width, parts[0].height)), io.BytesIO()
    for number, part in enumerate(parts):
        whole.paste(part, (number * part.width, 0))
    whole.quantize().save(file, "png")
    png = base64.b64encode(file.getvalue()).decode()
    image = f'<img src="data:image/png;base64,{png}" alt="A still picture of the panel">'
    return {"image/png": png, "text/html": f'<div class="{css_class}">{image}{text}</div>'}
