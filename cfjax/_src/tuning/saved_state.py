"""The checkpoint of a learning: one file of plain arrays for each request."""

import hashlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from cfjax._src.campaigns.same_code import changed_part, is_proven_same
from cfjax._src.errors import InputError, warn
from cfjax._src.formats.atomic import replacing
from cfjax._src.formats.paths import quoted
from cfjax._src.runtime.installation import installation
from cfjax._src.tuning.soap import State

FILES = "learning-*.npz"
_VERSION = 1


class SavedState:
    """`code` is the digest of the user's code. `first_rates` are those of the starting weights."""

    def __init__(
        self, folder: Path | None, request: Any, code: str, first_rates: np.ndarray
    ) -> None:
        name = hashlib.sha256(repr((_VERSION, request)).encode()).hexdigest()[:24]
        self._path = None if folder is None else folder / FILES.replace("*", name)
        self._code, self._first_rates = code, first_rates

    def save(self, state: State) -> None:
        if self._path is not None:
            made_by = {"code": self._code, "installation": installation()}
            with replacing(self._path) as file:
                np.savez(file, first_rates=self._first_rates, **made_by, **state)  # type: ignore[arg-type]

    def load(self, reproduces: Callable[[State, np.ndarray], bool]) -> State | None:
        """Where no digest can tell, `reproduces` judges a state and its first rates."""
        if self._path is None or not self._path.exists():
            return None
        try:
            with np.load(self._path, allow_pickle=False) as archive:
                state = dict(archive)
            first_rates = state.pop("first_rates")
        except Exception:  # A damaged file fails in many ways.
            warn(f"{quoted(self._path)} is damaged. Learning starts again.")
            return None
        before, now = {"all": str(state.pop("code", ""))}, {"all": self._code}
        changed = changed_part(before, str(state.pop("installation", "")), now) is not None
        same = is_proven_same(before, now) and np.array_equal(first_rates, self._first_rates)
        if changed or not (same or reproduces(state, first_rates)):
            raise InputError(
                f"The scheme's code or the channel model has changed since {quoted(self._path)} "
                "was saved. Undo the change, or delete that file to start again."
            )
        return state
