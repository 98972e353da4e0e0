"""Large-scale gains as amplitudes, and the checks of their unit and their sign."""

import math

import numpy as np
from jaxtyping import Float

from cfjax._src.arguments import short_repr
from cfjax._src.errors import InputError
from cfjax._src.formats.numbers import words
from cfjax._src.formats.stored import StoredArray, Values
from cfjax._src.imported.layouts import Layout
from cfjax._src.imported.tables import GAIN_WORDS, LOSS_WORDS

# No link of a real network is stronger, in dB.
ORDINARY_DB = -40.0
_NO_GAINS = {"distance", "dist", "delay", "angle", "azimuth", "elevation", "phase"}


def amplitudes(gains: Values, stored: StoredArray, layout: Layout) -> Float[np.ndarray, "..."]:
    if layout.name != "gains-db" and (gains < 0).any():
        kind = "power gain" if layout.name == "gains" else "path loss"
        raise InputError(
            f"{stored.label} holds {np.nanmin(gains):.4g}, and a {kind} cannot be negative. For "
            f"gains in dB, use --layout {layout.renamed('gains-db')}."
        )
    if layout.name == "gains":
        return np.sqrt(gains.astype(float))
    return 10 ** (gains.astype(float) / (20 if layout.name == "gains-db" else -20))


def no_link(layout: Layout) -> float:
    """The value of a link that has no path."""
    return {"gains-db": -math.inf, "path-loss-db": math.inf}.get(layout.name, 0)


def check_heading(stored: StoredArray, layout: Layout, gain_db: float) -> None:
    """Refuse a table whose heading or unit contradicts the layout."""
    named, unit, in_db = set(words(stored.heading)), stored.unit, layout.name.endswith("-db")
    if not (unit or named):
        return
    values = stored.load().real
    positive = 2 * np.count_nonzero(values > 0) > np.count_nonzero(values != 0)
    is_loss, is_power = named & LOSS_WORDS and positive, unit.endswith(("W", "dBm"))
    is_other = named & _NO_GAINS and not named & (GAIN_WORDS | LOSS_WORDS)
    if not layout.gains:
        fix = "Channels are amplitudes, without a unit" * (unit not in ("", "linear"))
    elif (unit not in ("", "dB", "linear") and not is_power) or is_other:
        fix = "Name the column of gains with --variable, or correct the heading"
    elif is_loss and layout.name != "path-loss-db":
        fix = f"For a loss in dB, use --layout {layout.renamed('path-loss-db')}"
    elif named & GAIN_WORDS and not named & LOSS_WORDS and layout.name == "path-loss-db":
        fix = f"For gains, use --layout {layout.renamed('gains-db')}, or correct the heading"
    elif unit and unit.startswith("dB") != in_db:
        fix = f"Use --layout {layout.renamed('gains' if in_db else 'gains-db')}"
    elif is_power and not (gain_db or layout.noise_normalised):
        fix = "For received powers, take off the power sent: --gain-db -30 if that was 30 dBm"
    else:
        fix = ""
    if fix:
        said = f"is headed {short_repr(stored.heading)}" if named else f"is in {short_repr(unit)}"
        raise InputError(f"{stored.label} {said}, which contradicts layout {layout.text}. {fix}.")


def stray_gain(found: Float[np.ndarray, "..."], layout: Layout, gain_db: float) -> int | None:
    """Among amplitudes, where one of 0 dB or more stands beside ordinary ones."""
    if layout.noise_normalised or gain_db < ORDINARY_DB:
        return None
    # A path loss has no sign to tell it from an identifier, but is never this small.
    strays = found >= (0.1 if layout.name == "path-loss-db" else 1)
    others = found[(found > 0) & ~strays]
    ordinary = others.size and np.median(others) < 10 ** (ORDINARY_DB / 20)
    return int(strays.argmax()) if ordinary and strays.any() else None
