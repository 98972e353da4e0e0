"""The checkpoint of a learning: one file of plain arrays for each request."""

import hashlib
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from cfjax._src.errors import CfjaxWarning, InputError
from cfjax._src.formats.atomic import replacing
from cfjax._src.formats.paths import quoted
from cfjax._src.tuning.soap import State

FILES = "learning-*.npz"
_VERSION = 1
# Of the largest rate. Other library versions round otherwise.
_TOLERANCE = 1e-2


class SavedState:
    """`first_rates`, those of the starting weights, stand for the code and the channel model."""

    def __init__(self, folder: Path | None, request: Any, first_rates: np.ndarray) -> None:
        name = hashlib.sha256(repr((_VERSION, request)).encode()).hexdigest()[:24]
        self._path = None if folder is None else folder / FILES.replace("*", name)
        self._first_rates = first_rates

    def save(self, state: State) -> None:
        if self._path is not None:
            with replacing(self._path) as file:
                np.savez(file, first_rates=self._first_rates, **state)  # type: ignore[arg-type]

    def load(self) -> State | None:
        if self._path is None or not self._path.exists():
            return None
        try:
            with np.load(self._path, allow_pickle=False) as archive:
                state = dict(archive)
            stored = state.pop("first_rates")
        except Exception:  # A damaged file fails in many ways.
            message = f"{quoted(self._path)} is damaged. Learning starts again."
            warnings.warn(message, CfjaxWarning, stacklevel=1)
            return None
        if np.abs(stored - self._first_rates).max() > _TOLERANCE * stored.max():
            raise InputError(
                f"The scheme's code or the channel model has changed since {quoted(self._path)} "
                "was saved. Undo the change, or delete that file to start again."
            )
        return state
