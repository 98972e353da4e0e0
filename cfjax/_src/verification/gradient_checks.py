"""Theorem 2 without noise: Distributed GB is centralized projected gradient descent."""

from collections.abc import Iterator

import numpy as np

from cfjax._src.verification import reference
from cfjax._src.verification.case import (
    EXACT,
    FLOOR,
    ITERATIONS,
    Case,
    run,
    station_norms,
    trajectory_error,
    travelled,
)
from cfjax._src.verification.report import Check, Finding, Skipped

GRADIENT_SCHEMES = ("gb", "gb-residual")
# A wrong step then still shows as a hundred times the tolerance.
_LEAST_TRAVEL = 100 * EXACT * FLOOR


def theorem_2(case: Case) -> Iterator[Finding]:
    for scheme in GRADIENT_SCHEMES:
        yield _gradient(case, scheme)
        yield _trajectory(case, scheme)


def _gradient(case: Case, scheme: str) -> Check:
    trained = case.trained(scheme)
    precoders, combiners = case.point(trained.states)
    expected = run(reference.gradients, case.system, precoders, combiners)
    sizes = station_norms(expected)
    floors = FLOOR * np.stack(list(map(case.gradient_terms, precoders, combiners)))
    if (sizes < floors).any():
        case.note(
            f"Some gradients are below {FLOOR:g} of the terms that cancel in them. Their errors "
            "are relative to that share of the terms."
        )
    errors = station_norms(trained.gradients - expected) / np.maximum(sizes, floors)
    return Check(
        f"theorem-2/{scheme}/gradient",
        float(errors.max()),
        EXACT,
        "relative distance of a BS's over-the-air gradient from jax.grad of the sum MSE, "
        f"at the worst BS and the worst of {ITERATIONS} iterations.",
    )


def _trajectory(case: Case, scheme: str) -> Finding:
    name, descent = f"theorem-2/{scheme}/trajectory", case.descent
    travel = travelled(descent.precoders)
    if travel < _LEAST_TRAVEL:
        return Skipped(name, "descent does not move from the matched filter, within rounding.")
    if np.isfinite(travel) and not descent.stable:
        return Skipped(name, "rounding alone moves the trajectory too far, even with small steps.")
    if travel < FLOOR:
        case.note(
            f"The precoders move by less than {FLOOR:g} of their norm. The trajectory's error is "
            "relative to that share of the norm."
        )
    return Check(
        name,
        trajectory_error(case.trained(scheme).precoders, descent.precoders),
        EXACT,
        f"largest distance in {ITERATIONS} iterations from projected descent by jax.grad and "
        f"optax.sgd, over the distance travelled ({travel:.2g} of the precoders' norm).",
    )
