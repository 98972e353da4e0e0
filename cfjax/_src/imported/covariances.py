"""A user's covariance matrices, from an array or a file."""

import os
from pathlib import Path
from typing import Any

import numpy as np
from jaxtyping import Complex

from cfjax._src.arguments import short_repr
from cfjax._src.errors import InputError
from cfjax._src.formats.recognition import named_array
from cfjax._src.formats.stored import Values
from cfjax._src.machine.memory import free_memory
from cfjax._src.scenario.lists import file_and_variable

Covariances = Complex[np.ndarray, "setups B K M M"]
# Relative to a link's gain. It lets matrices pass that were stored in single precision.
_ROUNDING = 1e-4
# The checks hold a few complex copies.
_BYTES_PER_ENTRY = 64


def read_covariances(given: Any) -> Covariances:
    """From an array of shape ([setups,] B, K, M, M), from `file`, or from `file:variable`.

    A MATLAB file may have the cell-free book's order, (M, M, B, K[, setups]). No unit is changed.
    """
    if isinstance(given, str | os.PathLike):
        if not (named := file_and_variable(given)):
            raise InputError(
                "Covariances are read from a .npy file, or from an array named as in "
                f"workspace.mat:R, not from {short_repr(given)}."
            )
        path = Path(os.path.expanduser(named[0]))
        stored = named_array(path, named[1], free_memory() // _BYTES_PER_ENTRY)
        given = stored.load()
        given = given.transpose(axes_order(given, stored.matlab))
    try:
        array = np.asarray(given)
    except ValueError:
        raise InputError("The covariances differ in size. Give one array.") from None
    return _checked(array)


def axes_order(array: Values, matlab: bool) -> tuple[int, ...]:
    """What puts the antennas last. A MATLAB array has the book's order unless only ours fits."""
    own, book = tuple(range(array.ndim)), (4, 2, 3, 0, 1)[-array.ndim :]
    if not (matlab and array.ndim in (4, 5) and array.shape[0] == array.shape[1]):
        return own
    return own if are_covariances(array) and not are_covariances(array.transpose(book)) else book


def are_covariances(array: Values) -> bool:
    try:
        return bool(_checked(array).any())
    except InputError:
        return False


def _checked(array: Values) -> Covariances:
    square = array.ndim in (4, 5) and array.shape[-1] == array.shape[-2]
    if not (square and array.size and array.dtype.kind in "iufc"):
        raise InputError(
            "covariances must be numbers of shape (BS, UE, BS antenna, BS antenna), or with the "
            f"setups first, not {array.dtype} of shape {array.shape}. From the book's "
            "(M, M, BS, UE), use .transpose(2, 3, 0, 1)."
        )
    array = array.reshape(-1, *array.shape[-4:]).astype(complex)
    if not np.isfinite(array).all():
        raise InputError("The covariances hold NaN or infinity. Give a dead link zeros.")
    sizes, mirrored = abs(array).max((3, 4)), array.conj().swapaxes(3, 4)
    faults = {
        "Hermitian": abs(array - mirrored).max((3, 4)) > _ROUNDING * sizes,
        "positive semidefinite": np.linalg.eigvalsh(array)[..., 0] < -_ROUNDING * sizes,
    }
    for quality, wrong in faults.items():
        if wrong.any():
            _, station, user = np.argwhere(wrong)[0]
            raise InputError(
                f"The covariance of BS {station} and UE {user} is not {quality}. Check that the "
                "axes are (BS, UE, BS antenna, BS antenna), and that the gains are not in dB."
            )
    return (array + mirrored) / 2
