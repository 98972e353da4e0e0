"""The panel: a change becomes a request, and only the newest request may show its results."""

import dataclasses
import functools
import html
import threading
from collections.abc import Callable, Mapping
from concurrent import futures
from importlib import resources
from typing import Any

import ipywidgets as widgets
import xarray as xr
from IPython import get_ipython
from IPython.display import DisplayHandle, display

from cfjax._src.arguments import printable
from cfjax._src.errors import InputError, warn
from cfjax._src.explorer import computing, pictures
from cfjax._src.explorer.controls import SLIDERS, Controls, box
from cfjax._src.explorer.listening import listening
from cfjax._src.explorer.network_view import NetworkView
from cfjax._src.explorer.request import Request
from cfjax._src.formats import markup
from cfjax._src.results.statistics import summarize
from cfjax._src.scenario.scenario import Scenario
from cfjax._src.schemes.registry import BUILT_IN, SchemeLike, resolve_all

# A run takes every core, so all panels share one thread for runs, and one for drawing.
_RUNS, _DRAWING = (futures.ThreadPoolExecutor(1, f"cfjax-{each}") for each in ("runs", "drawing"))
# A compilation cannot be abandoned, so it waits for a further click on a size's arrows.
_PAUSE_SECONDS = 0.5
_STALE = "cfjax-stale"


class _Superseded(Exception):
    """A newer request has come."""


class Panel(widgets.VBox):
    """What `explore` returns. As a cell's last line, it shows again."""

    def __init__(self, request: Request, variables: Mapping[str, Any]) -> None:
        super().__init__()
        self._variables, self._lock = variables, threading.RLock()
        self._changed = threading.Condition(self._lock)
        self._request = self._good = request
        self._shown: tuple[Request, xr.Dataset, list[str]] | None = None
        self._pinned: xr.Dataset | None = None
        self._failure: Exception | None = None
        self._compiled: set[tuple] = set()
        self._tasks: set[futures.Future] = set()
        self._stills: dict[str, DisplayHandle] = {}
        self._closed = False

        self._offered = {name: name for name in BUILT_IN} | dict(request.schemes)
        self._controls = Controls(self._offered, self._set_key, self._set_schemes)
        self._network = NetworkView(
            request.drops, self._lock, lambda: self._draw(self._draw_network)
        )
        self._curves = widgets.Image()
        self._status, self._table, self._code = (widgets.HTML() for _ in range(3))
        self._error = widgets.HTML().add_class("cfjax-error")
        self._pin = widgets.Button(description="Pin these curves")
        self._unpin = widgets.Button(description="Unpin", disabled=True)
        self._pin.on_click(lambda _: self._set_pinned(self._shown and self._shown[1]))
        self._unpin.on_click(lambda _: self._set_pinned(None))
        css = resources.files(__package__).joinpath("panel.css").read_text("utf-8")
        # The still picture under the panel shows wherever this rule is absent.
        style = widgets.HTML(f"<style>{css}.cfjax-{self.model_id} {{ display: none; }}</style>")
        self._pictures = box("pair", self._curves, self._network.image)
        for each in style, self._pictures, self._network.controls:
            each.layout.display = "none"
        schemes = box("row", self._controls.schemes, self._controls.further)
        left = box("column", schemes, box("row", self._pin, self._unpin, self._status))
        bar = box("pair", left, self._network.controls)
        below = self._pictures, self._table, self._code
        self.children = style, self._controls.view, self._error, bar, *below
        self.add_class("cfjax-panel")
        self._start(request)
        if hasattr(get_ipython(), "kernel"):
            self._ipython_display_()

    @property
    def scenario(self) -> Scenario:
        """That of the controls. Setting it moves them, and starts a new run."""
        return self._request.scenario

    @scenario.setter
    def scenario(self, scenario: Scenario) -> None:
        with self._lock:
            self._start(self._request.at(scenario))

    @property
    def schemes(self) -> dict[str, SchemeLike]:
        """The chosen ones, by name."""
        return dict(self._request.schemes)

    @property
    def channels(self) -> object:
        """As given to `explore`."""
        return self._request.channels

    @property
    def results(self) -> xr.Dataset:
        """What `simulate` gives for the present settings. It waits for all the drops."""
        with self._lock:  # Waiting releases it.
            self.wait()
            assert self._shown is not None
            return self._shown[1].copy(deep=True)

    @property
    def code(self) -> str:
        """Python that defines `results` as that same run."""
        return self._request.code(self, self._variables)

    def wait(self, timeout: float | None = None) -> None:
        """Block until the panel has settled, or raise TimeoutError after `timeout` seconds.

        If the last run failed, it warns that the panel went back to its last good settings. It
        raises the run's error if there are none.
        """
        with self._changed:
            if not self._changed.wait_for(lambda: not self._tasks, timeout):
                raise TimeoutError(f"The panel is still computing after {timeout:g} s.")
            shown, request = self._shown, self._request
            if not shown or shown[0] is not request or shown[1].sizes["drop"] < request.drops:
                raise self._failure or InputError("The panel was closed before it had settled.")
            failure, self._failure = self._failure, None
            self._show_code()
        if failure is not None:
            warn(f"The panel keeps its last good settings. {_message(failure)}")
        self._update_stills()

    def close(self) -> None:
        """Stop computing, and remove the panel."""
        self._closed = True
        super().close()

    def __repr__(self) -> str:
        return (
            f"<cfjax's live panel of {', '.join(self._request.schemes)}. Run the cell to use it.>"
        )

    def _ipython_display_(self) -> None:
        """Once in a cell, although `explore` and the cell's last line both ask."""
        kernel = getattr(get_ipython(), "kernel", None)
        cell = kernel.get_parent() if kernel else {}
        if (name := cell.get("msg_id", "")) in self._stills:
            return
        display(self._repr_mimebundle_(), raw=True)
        if kernel:
            self._stills[name] = display(self._still(), raw=True, display_id=True)
        # nbconvert and its kin take no input, and would store the notebook without a picture.
        if not cell.get("content", {}).get("allow_stdin", True):
            self.wait()

    def _set_key(self, key: str, value: Any) -> None:
        with self._lock, listening() as heard:
            self._try(lambda: self._request.at(self.scenario.replace(**{key: value})))
            if not self._error.value:
                self._error.value = markup.paragraphs(dict.fromkeys(heard))
                self._controls.other.value = ""

    def _set_schemes(self, names: list[str]) -> None:
        def changed() -> Request:
            chosen = {name: self._offered[name] for name in names}
            resolve_all(list(chosen.values()))
            return dataclasses.replace(self._request, schemes=chosen)

        self._try(changed)

    def _set_pinned(self, results: xr.Dataset | None) -> None:
        self._pinned, self._unpin.disabled = results, results is None
        self._draw(self._draw_curves)
        self._draw(self._update_stills)

    def _try(self, changed: Callable[[], Request]) -> None:
        with self._lock:
            try:
                self._start(changed())
            except InputError as error:
                self._error.value = markup.paragraphs([_message(error)])
                self._controls.show(self._request)

    def _start(self, request: Request) -> None:
        with self._lock:
            self._request, self._failure, self._error.value = request, None, ""
            self._changed.notify_all()
            for each in self._curves, self._network.image, self._table:
                each.add_class(_STALE)
            self._pin.disabled = True
            compiling = _programs(request) not in self._compiled
            self._say("Compiling, which takes a while…" if compiling else "Computing…")
            self._controls.show(request)
            self._show_code()
            self._submit(
                _RUNS, functools.partial(self._run, request, compiling and bool(self._shown))
            )

    def _submit(self, thread: futures.Executor, work: Callable[[], None]) -> futures.Future:
        def done(task: futures.Future) -> None:
            with self._changed:
                self._tasks.discard(task)
                self._changed.notify_all()

        with self._lock:
            self._tasks.add(task := thread.submit(work))
        task.add_done_callback(done)
        return task

    def _run(self, request: Request, pause: bool) -> None:
        def check(*_: object) -> None:
            if request is not self._request or self._closed:
                raise _Superseded

        try:
            with self._changed:
                self._changed.wait_for(lambda: request is not self._request, _PAUSE_SECONDS * pause)
            check()
            for number, (results, heard) in enumerate(computing.sharpening(request, check)):
                with self._lock:
                    self._compiled.add(_programs(request))
                    check()
                    self._good, self._shown = request, (request, results, heard)
                self._draw(self._draw_curves).result()
                check()
                if number == 0:
                    self._show_network(request, results)
            self._draw(self._update_stills)
        except _Superseded:
            pass
        except Exception as error:  # A user's code can raise anything.
            self._fail(request, error)

    def _show_network(self, request: Request, results: xr.Dataset) -> None:
        placed = "bs_position_m" in results
        job = computing.job_of(request, results) if placed else None
        with self._lock:
            self._network.controls.layout.display = None if placed else "none"
            self._network.image.layout.visibility = None if placed else "hidden"
            if job is not None and request is self._request:
                self._network.show(job, int(summarize(results)["best_iteration"][0]), request)
        self._draw(self._draw_network).result()

    def _fail(self, request: Request, error: Exception) -> None:
        with self._lock:
            if request is not self._request:
                return
            if self._good is request:
                self._shown = None
                self._say("Stopped.")
            else:
                self._start(self._good)
            self._failure, self._error.value = error, markup.paragraphs([_message(error)])

    def _draw(self, draw: Callable[[], None]) -> futures.Future:
        def guarded() -> None:
            try:
                draw()
            except Exception as error:
                self._error.value = markup.paragraphs([_message(error)])

        return self._submit(_DRAWING, guarded)

    def _draw_curves(self) -> None:
        shown, pinned = self._shown, self._pinned
        if shown is None or shown[0] is not self._request:
            return
        request, results, heard = shown
        compared = results if pinned is None else {"now": results, "pinned": pinned}
        picture = pictures.picture(compared, "effective-rate")
        table, drops = pictures.table(results, pinned, heard), results.sizes["drop"]
        with self._lock:
            if request is self._request:
                self._curves.value, self._table.value = picture, table
                self._pictures.layout.display, self._pin.disabled = None, False
                self._curves.remove_class(_STALE)
                self._table.remove_class(_STALE)
                state = "Ready" if drops == request.drops else "Sharpening"
                self._say(f"{state}: {drops:,} of {request.drops:,} drops.")

    def _draw_network(self) -> None:
        self._network.draw(lambda request: request is self._request)

    def _say(self, text: str) -> None:
        self._status.value = markup.paragraphs([text])

    def _show_code(self) -> None:
        self._code.value = f"<pre>{html.escape(self.code)}</pre>"

    def _still(self) -> dict[str, str]:
        with self._lock:
            images = [each for each in (self._curves, self._network.image) if each.value]
            current = [bytes(each.value) for each in images if _STALE not in each._dom_classes]
            table = self._table.value
        return (
            pictures.still(current, table, f"cfjax-{self.model_id}")
            if current
            else {"text/plain": ""}
        )

    def _update_stills(self) -> None:
        if self._stills and not self._closed:
            still = self._still()
            for each in list(self._stills.values()):
                each.update(still, raw=True)


def _programs(request: Request) -> tuple:
    """Requests that are equal in this need no new compilation."""
    keys = {key: value for key, value in vars(request.scenario).items() if key not in SLIDERS}
    return *keys.items(), frozenset(request.schemes)


def _message(error: Exception) -> str:
    kind = "" if isinstance(error, InputError) else f"{type(error).__name__}: "
    return printable(f"{kind}{error}")
