"""The plots of an output folder. They bypass pyplot, and so need no display."""

import io
from collections.abc import Sequence

from matplotlib.figure import Figure

from cfjax._src.plots import kinds
from cfjax._src.reports.points import Point

_DOTS_PER_INCH = 150


def rendered(points: Sequence[Point], kind: str, extension: str) -> bytes:
    figure = kinds.draw(points, kind, Figure).figure
    assert isinstance(figure, Figure)
    # Left to savefig, the layout would cost a second drawing of everything.
    figure.set_dpi(_DOTS_PER_INCH)
    if engine := figure.get_layout_engine():
        engine.execute(figure)
        figure.set_layout_engine(None)
    content = io.BytesIO()
    figure.savefig(content, format=extension, dpi=_DOTS_PER_INCH)
    return content.getvalue()
