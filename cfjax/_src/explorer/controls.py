"""The widgets that set a scenario's keys and choose the schemes."""

import threading
from collections.abc import Callable, Collection
from typing import Any

import ipywidgets as widgets
import numpy as np

from cfjax._src.explorer.request import Request
from cfjax._src.imported.source import ChannelSource

SLIDERS = {
    "bs_power_dbm": ("BS power [dBm]", -10, 50, 1),
    "bs_noise_dbm": ("BS noise [dBm]", -120, -60, 1),
    "block_size": ("Block size", 50, 5000, 50),
    "ue_power_dbm": ("UE power [dBm]", -20, 40, 1),
    "ue_noise_dbm": ("UE noise [dBm]", -120, -60, 1),
    "spacing_m": ("Spacing [m]", 10, 500, 5),
}
"""The keys whose new values compile nothing, each with its label, range and step."""
_DECIMALS = 9
_SIZES = {
    "base_stations": "BSs",
    "bs_antennas": "BS antennas",
    "ue_antennas": "UE antennas",
    "groups": "Groups",
    "group_size": "UEs per group",
}


def box(kind: str, *children: widgets.Widget) -> widgets.Box:
    """panel.css lays it out."""
    return widgets.Box(children).add_class(f"cfjax-{kind}")


class Controls:
    """`on_key` gets a key and its value as `Scenario.replace` takes them."""

    def __init__(
        self,
        offered: Collection[str],
        on_key: Callable[[str, Any], None],
        on_schemes: Callable[[list[str]], None],
    ) -> None:
        self.keys: dict[str, Any] = {}
        for key, (label, low, high, step) in SLIDERS.items():
            kind = widgets.IntSlider if key == "block_size" else widgets.FloatSlider
            # With continuous updates, the browser sends back each value that it is given, rounded.
            self.keys[key] = kind(
                min=low, max=high, step=step, description=label, continuous_update=False
            )
            self.keys[key].readout_format = "d" if key == "block_size" else ".1f"
        self.keys |= {key: widgets.IntText(description=label) for key, label in _SIZES.items()}
        self.schemes = widgets.TagsInput(allowed_tags=list(offered), allow_duplicates=False)
        self.further = widgets.Dropdown(options=[("Add…", ""), *((x, x) for x in offered)])
        self.other = widgets.Text(
            description="Any key", placeholder="shadowing_db = 4", continuous_update=False
        )
        self._showing: int | None = None

        def typed(text: str) -> None:
            if text.strip():
                on_key(*(part.strip() for part in text.partition("=")[::2]))

        self._observe(self.schemes, on_schemes)
        self._observe(self.further, lambda name: on_schemes([*self.schemes.value, name]))
        self._observe(self.other, typed)
        for key, control in self.keys.items():
            self._observe(control, lambda value, key=key: on_key(key, round(value, _DECIMALS)))
        self.view = box(
            "column",
            box("sliders", *(self.keys[key] for key in SLIDERS)),
            box("sizes", *(self.keys[key] for key in _SIZES), self.other),
        )

    def show(self, request: Request) -> None:
        """A key that holds a list, or that positions or channels decide, cannot be changed here."""
        scenario, self._showing = request.scenario, threading.get_ident()
        placed = isinstance(request.source, ChannelSource) or scenario.bs_positions_m is not None
        try:
            for key, control in self.keys.items():
                value = getattr(scenario, key)
                control.disabled = isinstance(value, tuple) or (key == "spacing_m" and placed)
                value = np.max(value).item()
                if key in SLIDERS:
                    control.min, control.max = min(control.min, value // 1), max(control.max, value)
                    if (value - control.min) % control.step:  # The browser would show it rounded.
                        control.step = 1 if key == "block_size" else 0.1
                # To mend a slider's rounding error would undo the moves that are still under way.
                if round(control.value, _DECIMALS) != value:
                    control.value = value
            self.schemes.value, self.further.value = list(request.schemes), ""
        finally:
            self._showing = None

    def _observe(self, control: widgets.Widget, action: Callable[..., None]) -> None:
        def changed(change: Any) -> None:
            # The user's changes may come on another thread while `show` makes its own.
            if self._showing != threading.get_ident():
                action(change.new)

        control.observe(changed, "value")
