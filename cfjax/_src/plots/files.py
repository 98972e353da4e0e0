"""The plots of an output folder. They bypass pyplot, and so need no display."""

import io
from collections.abc import Sequence

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from cfjax._src.plots import kinds
from cfjax._src.reports.points import Point

_DOTS_PER_INCH = 150


def rendered(points: Sequence[Point], kind: str, extension: str) -> bytes:
    return file_content(kinds.draw(points, kind, Figure), extension)


def file_content(ax: Axes, extension: str) -> bytes:
    figure = ax.figure
    assert isinstance(figure, Figure)
    # Left to savefig, the layout would cost a second drawing of everything.
    figure.set_dpi(_DOTS_PER_INCH)
    if engine := figure.get_layout_engine():
        engine.execute(figure)
        figure.set_layout_engine(None)
    content = io.BytesIO()
    # Without a date, the same results give the same file.
    undated = {"CreationDate": None} if extension == "pdf" else None
    figure.savefig(content, format=extension, dpi=_DOTS_PER_INCH, metadata=undated)
    return content.getvalue()
