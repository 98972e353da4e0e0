"""What cfjax raises and warns with."""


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
