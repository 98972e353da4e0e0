"""The panel's picture of one drop, with its own controls."""

import functools
import threading
from collections.abc import Callable
from typing import Any

import ipywidgets as widgets

from cfjax._src.explorer import computing, pictures
from cfjax._src.explorer.controls import box
from cfjax._src.explorer.request import Request
from cfjax._src.studies.simulation_job import SimulationJob

_MILLISECONDS_PER_FRAME = 500
_REMEMBERED_FRAMES = 128


class NetworkView:
    """`redraw` asks for a call of `draw` in the background."""

    def __init__(self, drops: int, lock: threading.RLock, redraw: Callable[[], object]) -> None:
        self.image, self._lock = widgets.Image(), lock
        self._frames: Callable[..., bytes] | None = None
        self._request: Request | None = None
        self._scheme = widgets.Dropdown()
        self._drop = widgets.BoundedIntText(max=drops - 1, description="Drop")
        self._iteration = widgets.IntSlider(1, min=1, max=1, description="Iteration")
        self._play = widgets.Play(1, min=1, max=1, interval=_MILLISECONDS_PER_FRAME)
        self._play.show_repeat = False
        widgets.link((self._iteration, "value"), (self._play, "value"))
        for control in self._scheme, self._drop, self._iteration:
            control.observe(lambda _: redraw(), "value")
        self.controls = box("row", self._scheme, self._drop, self._play, self._iteration)

    def show(self, job: SimulationJob, peak: int, request: Request) -> None:
        """The first job starts at its peak. Later ones stay where the user is."""

        @functools.lru_cache(_REMEMBERED_FRAMES)
        def frames(*choice: Any) -> bytes:
            return pictures.picture(computing.design(job, *choice), "beams")

        chosen, first = self._scheme.value, self._frames is None
        self._frames, self._request = frames, request
        self._scheme.options = job.names
        self._scheme.value = chosen if chosen in job.names else job.names[0]
        self._play.max = self._iteration.max = job.experiment.iterations
        self._iteration.value = peak if first else self._iteration.value

    def draw(self, is_current: Callable[[Request | None], bool]) -> None:
        with self._lock:
            frames, current = self._frames, is_current(self._request)
            choice = self._scheme.value, self._drop.value, self._iteration.value
        if frames is None or not current:
            return
        picture = frames(*choice)
        with self._lock:
            # A frame names its iteration, so a late one of a quick play is still worth showing.
            if frames is self._frames and is_current(self._request):
                self.image.value = picture
                self.image.remove_class("cfjax-stale")
