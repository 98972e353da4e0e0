"""What cfjax raises and warns with."""

import sys
import traceback
import warnings


class InputError(ValueError):
    """Input that cfjax cannot use: a `ValueError` whose message names the cause and the fix.

    Example:
        >>> try:
        ...     cfjax.Scenario(bs_antenas=4)
        ... except cfjax.InputError as error:
        ...     print("bs_antennas" in str(error))
        True
    """


class CfjaxWarning(UserWarning):
    """The run goes on, but its numbers may not mean what you expect.

    Example:
        Make it an error, so that a script stops instead. Here the noise was meant in watts.

        >>> import warnings
        >>> scenario = cfjax.Scenario(base_stations=4, bs_antennas=5, groups=3, group_size=2)
        >>> with warnings.catch_warnings(action="error", category=cfjax.CfjaxWarning):
        ...     cfjax.simulate(scenario.replace(ue_noise_dbm=3e-13), "local-mf", drops=16)
        Traceback (most recent call last):
        cfjax...CfjaxWarning: ...SNR...
    """


def warn(message: str) -> None:
    """A `CfjaxWarning` that points to the line which called cfjax."""
    frames = traceback.walk_stack(sys._getframe())
    homes = [str(frame.f_globals.get("__name__")) for frame, _ in frames]
    outermost = max(depth for depth, home in enumerate(homes) if home.startswith("cfjax."))
    warnings.warn(message, CfjaxWarning, stacklevel=outermost + 2)
