"""`explore`. It loads without ipywidgets, to say what to install."""

import inspect
from collections.abc import Iterable
from typing import TYPE_CHECKING

from cfjax._src.errors import InputError
from cfjax._src.explorer.request import Request
from cfjax._src.scenario.scenario import Scenario
from cfjax._src.schemes.registry import SchemeLike
from cfjax._src.studies.simulation import Channels

if TYPE_CHECKING:
    from cfjax._src.explorer.panel import Panel


def explore(
    scenario: Scenario | None = None,
    schemes: SchemeLike | Iterable[SchemeLike] | None = None,
    *,
    drops: int | None = None,
    channels: Channels | None = None,
) -> "Panel":
    """Show a live panel in a notebook, whose controls change the scenario and the schemes.

    It shows the effective rate by iteration, the table of peaks, and one drop's network at any
    iteration. All are those of `simulate`, which runs in the background: on a few drops first,
    and then on all. See docs/explore.md.

    Args:
        scenario: To start from. By default the paper's.
        schemes: As for `simulate`, your own too. By default "gb", "gb-learned" and "local-mmse".
        drops: By default 200, or fewer if `channels` holds fewer.
        channels: As for `simulate`.

    Returns:
        The panel, with `scenario`, `wait`, `results` and `code`.

    Raises:
        InputError: An argument is wrong, or the extra `notebook` is not installed.

    Example:
        >>> scenario = cfjax.Scenario(base_stations=4, bs_antennas=5, groups=3, group_size=2)
        >>> panel = cfjax.explore(scenario, "local-mf", drops=16)
        >>> print(f"{panel.results.effective_rate.mean('drop').max():.0f} bps/Hz")
        16 bps/Hz
    """
    try:
        from cfjax._src.explorer.panel import Panel
    except ModuleNotFoundError as error:
        raise InputError(
            f"The panel needs {error.name}. Install the extra cfjax[notebook], with "
            """pip install ".[notebook]" in cfjax's folder, and restart Jupyter."""
        ) from None
    caller = getattr(inspect.currentframe(), "f_back", None)
    return Panel(Request.of(scenario, schemes, drops, channels), getattr(caller, "f_globals", {}))
