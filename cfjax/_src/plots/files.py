"""The plots of an output folder. They bypass pyplot, and so need no display."""

import io

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from cfjax._src.plots import canvas, kinds

_DOTS_PER_INCH = {"screen": 150, "column": 600}


def rendered(results: kinds.Labelled, kind: str, extension: str, style: str) -> bytes:
    ax = kinds.draw(results, kind, canvas.PrintableFigure, style)
    return file_content(ax, extension, _DOTS_PER_INCH[style])


def file_content(ax: Axes, extension: str, dots_per_inch: int = _DOTS_PER_INCH["screen"]) -> bytes:
    figure = ax.figure
    assert isinstance(figure, Figure)
    # Left to savefig, the layout would cost a second drawing of everything.
    figure.set_dpi(dots_per_inch)
    if engine := figure.get_layout_engine():
        engine.execute(figure)
        figure.set_layout_engine(None)
    content = io.BytesIO()
    # Without a date, the same results give the same file.
    undated = {"CreationDate": None} if extension == "pdf" else None
    figure.savefig(content, format=extension, dpi=figure.dpi, metadata=undated)
    return content.getvalue()
