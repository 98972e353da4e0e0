"""From a setup and a scheme to its powers and rates."""

import dataclasses
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array

from cfjax._src import foreign_code
from cfjax._src.ergodic import moments
from cfjax._src.ergodic.bounds import HardeningBound, Powers, bound_of, instantaneous_rates
from cfjax._src.ergodic.names import CENTRALIZED, recipe_of
from cfjax._src.ergodic.realizations import Columns
from cfjax._src.ergodic.scheme import ErgodicScheme
from cfjax._src.ergodic.setups import Setup
from cfjax._src.errors import InputError
from cfjax._src.training.scheme import overrides

# Of its limit. A silent UE keeps a combiner, so that its rate has a derivative.
_LEAST_POWER = 1e-12


def is_instantaneous(scheme: ErgodicScheme, bound: str) -> bool:
    return bound == "instantaneous" and recipe_of(scheme.base).direction in CENTRALIZED


def scored(
    schemes: Sequence[ErgodicScheme],
    link: str,
    bound: str,
    setup: Setup,
    given: Powers | None = None,
) -> list[dict[str, Array]]:
    """Rates in bits before the pilots' share, for schemes that share their directions.

    `given` powers take the place of the rules. The compiler drops the moments that nothing uses.
    """
    if recipe_of(schemes[0].base).direction == "stripe-mmse":
        setup = dataclasses.replace(setup, serving=jnp.ones_like(setup.serving))
    if given is not None and link == "uplink" and not schemes[0].keeps_combiners:
        setup = _designed_for(setup, given)
    shared, results = _designed(schemes[0], setup), []
    for scheme in schemes:
        recipe, (direction, known) = recipe_of(scheme.base), shared
        hardening = bound_of(setup, known, recipe, link)
        powers, converged = _chosen(scheme, setup, hardening) if given is None else (given, True)
        redesigns = overrides(scheme, "powers", ErgodicScheme) or recipe.rule == "fractional"
        if redesigns and link == "uplink" and given is None and not scheme.keeps_combiners:
            direction, known = _designed(scheme, again := _designed_for(setup, powers))
            hardening = bound_of(again, known, recipe, link)
        if is_instantaneous(scheme, bound):
            rates = instantaneous_rates(setup, direction, powers)
        else:
            rates = jnp.log1p(hardening.sinr(powers))
        found = {"ue_rate": rates / jnp.log(2), "converged": jnp.asarray(converged)}
        if link == "uplink":
            found["ue_power"] = powers
        else:
            found["link_power"] = hardening.loads * powers * setup.bs_limits[:, None]
        results.append(found)
    return results


def _designed_for(setup: Setup, powers: Powers) -> Setup:
    least = _LEAST_POWER * setup.ue_limits
    return dataclasses.replace(setup, ue_powers=powers + least * (powers < least))


def _designed(
    scheme: ErgodicScheme, setup: Setup
) -> tuple[Callable[[Columns], Columns], moments.Moments]:
    recipe = recipe_of(scheme.base)
    is_own = any(overrides(scheme, name, ErgodicScheme) for name in ("prepare", "direction"))

    def prepare(setup: Setup) -> Any:
        return _called(scheme, "prepare", setup)

    def along(setup: Setup, estimates: Columns, prepared: Any) -> Columns:
        found = _called(scheme, "direction", setup, estimates, prepared)
        found = foreign_code.checked_array(
            f"{_label(scheme, 'direction')}'s result", found, estimates.shape
        )
        return found.astype(estimates.dtype) * setup.serving[:, None]

    if is_own and recipe.is_local:
        # The moments hold only for independent BSs, so none gets to see another's estimates.
        stations = jnp.arange(len(setup.serving), dtype=jnp.int32)
        prepared = jax.vmap(lambda station: prepare(setup.at(station)))(stations)
        at_each = jax.vmap(lambda station, own, kept: along(setup.at(station), own[None], kept)[0])

        def direction(estimates: Columns) -> Columns:
            return at_each(stations, estimates, prepared)
    else:
        prepared = prepare(setup)

        def direction(estimates: Columns) -> Columns:
            return along(setup, estimates, prepared)

    if recipe.direction == "mr" and not is_own:
        return direction, moments.of_maximum_ratio(setup)
    return direction, moments.sampled(setup, direction, recipe.is_local)


def _chosen(scheme: ErgodicScheme, setup: Setup, bound: HardeningBound) -> tuple[Powers, Any]:
    found, label = _called(scheme, "powers", setup, bound), _label(scheme, "powers")
    powers, converged = found if isinstance(found, tuple) and len(found) == 2 else (found, True)
    powers = foreign_code.checked_array(f"The powers from {label}", powers, bound.shape)
    if jnp.iscomplexobj(powers) or jnp.shape(converged) != ():
        raise InputError(f"{label} must return real powers, and may add one flag for converged.")
    powers = powers.astype(bound.loads.dtype)
    # A negative power is a mistake, and must not pass for a result.
    return bound.feasible(jnp.where(powers < 0, jnp.nan, powers)), jnp.asarray(converged, bool)


def _label(scheme: ErgodicScheme, method: str) -> str:
    return f"{type(scheme).__name__}.{method}"


def _called(scheme: ErgodicScheme, method: str, *arguments: Any) -> Any:
    if not overrides(scheme, method, ErgodicScheme):
        return getattr(scheme, method)(*arguments)
    return foreign_code.call(_label(scheme, method), getattr(scheme, method), *arguments)
