"""What cfjax raises and warns with."""


class InputError(ValueError):
    """Input that cfjax cannot use. The message names the cause and the fix."""


class CfjaxWarning(UserWarning):
    """The run goes on, but its numbers may not mean what the user expects."""
