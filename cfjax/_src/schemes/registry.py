"""From what a user names or passes to the scheme that runs."""

import copy
import os
import tomllib
from collections.abc import Iterable, Mapping, Sequence
from importlib import resources
from typing import Any

import optax

from cfjax._src.arguments import canonical_name, known_name, short_repr
from cfjax._src.errors import InputError
from cfjax._src.scenario.steps import WEIGHTS, check_steps, load_steps
from cfjax._src.schemes.central.centralized import (
    Centralized,
    CentralizedMinMax,
    CentralizedSubgradient,
)
from cfjax._src.schemes.central.monotone import CentralizedWMMSE, MaxMinSINR
from cfjax._src.schemes.central.rate_ascent import CentralizedRate
from cfjax._src.schemes.central.rzf import RegularizedZeroForcing
from cfjax._src.schemes.loading import each_once, instance_of, names_own_code
from cfjax._src.schemes.names import DEFAULT_SCHEMES
from cfjax._src.schemes.trained.best_response import (
    BestResponse,
    GroupBestResponse,
    ResidualGroupResponse,
    UnicastBestResponse,
)
from cfjax._src.schemes.trained.gradient import (
    GradientBased,
    ResidualGradientBased,
    UnicastGradientBased,
)
from cfjax._src.schemes.trained.learned import LearnedGradient
from cfjax._src.schemes.trained.local import LocalMatchedFilter, LocalMinimumMSE
from cfjax._src.schemes.trained.optimized import Optimized
from cfjax._src.schemes.weights import from_lists
from cfjax._src.training.central import AnyScheme
from cfjax._src.training.checks import check_scheme
from cfjax._src.training.scheme import Scheme

SchemeLike = str | AnyScheme


def _shipped() -> LearnedGradient:
    """With the weights that recipes/gb_learned.py makes."""
    file = resources.files("cfjax._src.schemes.trained") / "learned_weights.toml"
    scheme = LearnedGradient.untrained()
    return from_lists(scheme, tomllib.loads(file.read_text("utf-8"))[scheme.name])


_SCHEMES: tuple[AnyScheme, ...] = (
    Centralized(),
    CentralizedMinMax(),
    CentralizedSubgradient(),
    LocalMatchedFilter(),
    LocalMinimumMSE(),
    BestResponse(),
    GroupBestResponse(),
    GradientBased(),
    UnicastBestResponse(),
    UnicastGradientBased(),
    ResidualGradientBased(),
    _shipped(),
    ResidualGroupResponse(),
    CentralizedRate(),
    RegularizedZeroForcing(),
    CentralizedWMMSE(),
    MaxMinSINR(),
)
BUILT_IN = {scheme.name: scheme for scheme in _SCHEMES}


def with_optimizer(
    scheme: str, optimizer: optax.GradientTransformation, *, name: str | None = None
) -> Scheme:
    """A gradient scheme in which an optax transformation makes each BS's update.

    From iteration 2 on, each BS runs its own copy on its (G, M) estimate of the sum MSE's
    gradient 2 ∂/∂w*, in units where its power limit is 1. Before the projection onto that limit,

        w ← w + step · optimizer.update(gradient).

    The steps are 1 unless you give or tune some, so `optax.sgd(s)` is the paper's update with the
    step s.

    Args:
        scheme: "gb" or "gb-residual".
        optimizer: Any transformation that does not need the loss, which no BS knows.
        name: Its label in results. By default such as "gb-optax".

    Returns:
        A scheme for `simulate`, `sweep`, `tune` or `train`.

    Example:
        >>> import optax
        >>> adam = cfjax.with_optimizer("gb", optax.adam(0.02))
        >>> adam.name, adam.uplink
        ('gb-optax', ('ul2-ul3',))
    """
    kinds = {"gb": GradientBased(), "gb-residual": ResidualGradientBased()}
    base = known_name(scheme, kinds, "scheme for an optimizer")
    if not isinstance(optimizer, optax.GradientTransformation):
        raise InputError(
            f"optimizer must be an optax transformation such as optax.adam(0.02), "
            f"not {short_repr(optimizer)}."
        )
    if isinstance(name, str) and name in BUILT_IN:
        raise InputError(f"{name} is the name of a built-in scheme. Give yours another.")
    return Optimized(f"{base}-optax" if name is None else name, kinds[base], optimizer)


def with_weights(
    scheme: SchemeLike,
    steps: Mapping[str, Sequence[float] | Mapping[str, Sequence[float]]] | str | os.PathLike[str],
    *,
    name: str | None = None,
) -> AnyScheme:
    """A copy of a scheme with the weights that `tune` learned for it.

    `simulate` takes those weights directly, as `steps`. This is for `train`, and with a new name
    for running two sets of weights side by side.

    Args:
        scheme: A name such as "gb-learned", or your own scheme. Its weights are its array fields.
        steps: The `steps` that `tune` returned, or the file that they were saved in.
        name: The copy's label. By default that of `scheme`.

    Example:
        >>> class Scaled(cfjax.Scheme):
        ...     name, uplink = "scaled", ("ul2",)
        ...     gain: jax.Array
        ...     def update(self, station, memory, step):
        ...         return self.gain * station.group_channels, memory
        >>> steps = {"scaled": {"weights.gain": [0.5]}}
        >>> half = cfjax.with_weights(Scaled(jnp.array(1.0)), steps, name="half")
        >>> print(half.name, half.gain)
        half 0.5
    """
    own = resolve(scheme)
    tables = load_steps(steps) if isinstance(steps, str | os.PathLike) else steps
    if isinstance(tables, Mapping):
        tables = {
            key: each
            for key, each in tables.items()
            if canonical_name(str(key)) == canonical_name(own.name)
        }
    lists = check_steps(tables, [own.name]).get(own.name, {})
    if not any(key.startswith(WEIGHTS) for key in lists):
        raise InputError(f"The steps hold no weights of {own.name}. cfjax tune learns some.")
    result = copy.copy(from_lists(own, lists))
    if name is not None:
        object.__setattr__(result, "name", name)
    return resolve(result)


def is_built_in(scheme: AnyScheme) -> bool:
    """Whether it runs no code of a user's."""
    return type(scheme) is type(BUILT_IN.get(scheme.name))


def resolve(scheme: Any) -> AnyScheme:
    if isinstance(scheme, str) and not names_own_code(scheme):
        return BUILT_IN[known_name(scheme, BUILT_IN, "scheme")]
    expected = "A scheme is a name, a cfjax.Scheme or a cfjax.CentralScheme"
    scheme = instance_of(AnyScheme, scheme, expected)
    check_scheme(scheme)
    if scheme.name in BUILT_IN and not is_built_in(scheme):
        raise InputError(f"{scheme.name} is the name of a built-in scheme. Give yours another.")
    return scheme


def resolve_all(schemes: SchemeLike | Iterable[SchemeLike] | None) -> tuple[AnyScheme, ...]:
    return each_once(schemes, resolve, DEFAULT_SCHEMES, BUILT_IN)
