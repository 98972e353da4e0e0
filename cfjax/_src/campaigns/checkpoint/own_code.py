"""Whether a user's code is still the one that began a checkpoint.

Source text would miss a changed global or helper, and would object to a new comment. So the code
is lowered, which shows every operation and constant. Other library versions lower it otherwise;
then its answers to fixed inputs decide.
"""

import functools
import json
from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from jaxtyping import Array, Complex

from cfjax._src import foreign_code
from cfjax._src.campaigns.checkpoint import exercises
from cfjax._src.campaigns.checkpoint.records import checksum
from cfjax._src.experiments.batch import installed_versions
from cfjax._src.experiments.experiment import Experiment
from cfjax._src.numerics.lapack import matrix_by_matrix
from cfjax._src.runtime.compilation import jax_settings
from cfjax._src.schemes.registry import BUILT_IN, is_built_in
from cfjax._src.schemes.trained.optimized import Optimized
from cfjax._src.schemes.weights import digest
from cfjax._src.training.central import AnyScheme, CentralScheme
from cfjax._src.training.schedules import step_bounds
from cfjax._src.training.scheme import Scheme

_LOWERING_LIBRARIES = ("cfjax", "jax", "jaxlib", "equinox", "optax")
# Raise it when the exercises change their programs but not their answers.
_EXERCISES = 2
_TOLERANCE = 1e-4
_MOST_ANSWERS = 32

Fingerprint = dict[str, Any]


def of_schemes(experiment: Experiment) -> dict[str, Fingerprint]:
    """By name, of those that are not built-in ones as they come, and of those with weights."""
    found: dict[str, Fingerprint] = {}
    for scheme in experiment.schemes:
        if is_built_in(scheme) and (weights := digest(scheme)):
            found[scheme.name] = {"settings": weights}
        elif scheme is not BUILT_IN.get(scheme.name):
            exercise = functools.partial(exercises.of_scheme, scheme)
            found[scheme.name] = _fingerprint(_settings(scheme), exercise, experiment)
    return found


def of_functions(experiment: Experiment) -> dict[str, Fingerprint]:
    """By what a message calls them."""
    found = {}
    if (model := experiment.model) is not None:
        found["the channel model"] = _fingerprint(
            [type(model).__name__], exercises.of_model, experiment
        )
    for name in experiment.metrics.functions if experiment.metrics else ():
        exercise = functools.partial(exercises.of_metric, name)
        found[f"the metric {name}"] = _fingerprint([], exercise, experiment)
    return found


def _settings(scheme: AnyScheme) -> list[Any]:
    if isinstance(scheme, CentralScheme):
        return [scheme.perfect_csi]
    if isinstance(scheme, Optimized):
        return [type(scheme.base).__name__]
    further = [dict(scheme.step_settings), scheme.stream_per_ue]
    usual = further == [Scheme.step_settings, False]
    return [scheme.uplink, step_bounds(scheme, 1.0), *([] if usual else further)]


def _fingerprint(
    settings: list[Any],
    exercise: Callable[[Experiment], Complex[Array, "rows columns"]],
    experiment: Experiment,
) -> Fingerprint:
    def answered() -> Array:
        return exercise(experiment)

    with jax_settings(experiment.precision), foreign_code.traced_anew():
        program = jax.jit(matrix_by_matrix(answered))
        text = program.trace().lower(lowering_platforms=("cpu",)).as_text()
        answers = np.nan_to_num(np.asarray(program(), complex), posinf=0, neginf=0)
    if "@main()" not in text:
        # JAX can be set to pass large constants as arguments, which the text does not show.
        text += repr(answers.tolist())
    groups = np.array_split(answers, min(len(answers), _MOST_ANSWERS))
    means = np.array([group.mean(0) for group in groups])
    versions = json.loads(installed_versions())
    return {
        "settings": json.dumps(settings, default=float),
        "program": checksum(text),
        "lowered_by": [*(versions[library] for library in _LOWERING_LIBRARIES), _EXERCISES],
        "answers": [column.tolist() for column in np.concatenate([means.real, means.imag]).T],
    }


def same_code(stored: dict[str, Any], current: dict[str, Any]) -> bool:
    if stored.keys() != current.keys() or stored["settings"] != current["settings"]:
        return False
    if "program" not in stored:
        return True
    if stored["lowered_by"] == current["lowered_by"]:
        return stored["program"] == current["program"]
    before, now = np.array(stored["answers"]), np.array(current["answers"])
    return before.shape == now.shape and bool(
        (np.abs(before - now) <= _TOLERANCE * np.abs(before).max(1, keepdims=True)).all()
    )
