"""A user's own channel model: functions of a key that stand in for parts of the drawn channel."""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, Complex, Float, PRNGKeyArray

from cfjax._src import foreign_code
from cfjax._src.arguments import short_repr
from cfjax._src.errors import InputError, warn
from cfjax._src.numerics.guards import reciprocal_or_zero, sqrt_or_zero
from cfjax._src.numerics.noise import fold_in
from cfjax._src.numerics.pair import Pair
from cfjax._src.scenario import derived
from cfjax._src.scenario.scenario import Scenario

Channel = Complex[Array, "B K M N"]
# Apart from the numbers that cfjax folds into a drop's key.
_OWN_STREAMS = 200
_GAINS = 99


@jax.tree_util.register_static
@dataclasses.dataclass(frozen=True, eq=False, kw_only=True)
class ChannelModel:
    """Your own parts of a drawn channel, for `simulate(..., channels=ChannelModel(...))`.

    The uplink channel (M, N) from UE k to BS b is

        H[b,k] = √gains[b,k] · fading[b,k].

    Each part is a JAX function of a random key, for one drop. The shapes that they return set the
    network's size. A part that you leave out is the scenario's, except that your own gains come
    with Rayleigh fading.

    Attributes:
        fading: `fading(key)` gives (B, K, M, N), of unit mean power.
        gains: `gains(key)` gives the links' power gains (B, K), as ratios and not in dB.
        ageing: `ageing(key, fading)` gives the fading one iteration later. Without it,
            the scenario's `ageing_correlation` mixes in a fresh draw of the fading, which suits
            a fading of zero mean.

    Example:
        Every link is at −100 dB, but half of them are blocked.

        >>> def gains(key):
        ...     return 1e-10 * jax.random.bernoulli(key, 0.5, (4, 6))
        >>> model = cfjax.ChannelModel(gains=gains)
        >>> scenario = cfjax.Scenario(base_stations=4, bs_antennas=5, groups=3, group_size=2)
        >>> cfjax.simulate(scenario, "local-mf", channels=model, drops=16).sum_group_rate.shape
        (1, 16, 30)
    """

    fading: Callable[[PRNGKeyArray], Channel] | None = None
    gains: Callable[[PRNGKeyArray], Float[Array, "B K"]] | None = None
    ageing: Callable[[PRNGKeyArray, Channel], Channel] | None = None

    def __post_init__(self) -> None:
        for field in dataclasses.fields(ChannelModel):
            if not ((part := getattr(self, field.name)) is None or callable(part)):
                raise InputError(
                    f"{field.name} must be a function of a key, not {short_repr(part)}."
                )

    def __eq__(self, other: object) -> bool:
        return isinstance(other, ChannelModel) and self._identity() == other._identity()

    def __hash__(self) -> int:
        return hash(self._identity())

    def _identity(self) -> tuple:
        return type(self), id(self.fading), id(self.gains), id(self.ageing)


@jax.tree_util.register_static
class WholeChannel(ChannelModel):
    """A plain function as `channels`: its result holds the gains too."""


def fitted_to(model: ChannelModel, scenario: Scenario) -> Scenario:
    """The scenario with the sizes of the model's arrays."""
    shape = [scenario.base_stations, scenario.users, scenario.bs_antennas, scenario.ue_antennas]
    for part, axes in ("gains", "BS, UE"), ("fading", "BS, UE, BS antenna, UE antenna"):
        if getattr(model, part) is not None:
            drawn = functools.partial(called, model, part)
            program, found = jax.make_jaxpr(drawn, return_shape=True)(key_shape())
            if getattr(found, "ndim", None) != axes.count(",") + 1 or not found.size:
                given = getattr(found, "shape", type(found).__name__)
                raise InputError(
                    f"{_label(model, part)} must return one drop's array ({axes}), not {given}."
                )
            shape[: found.ndim] = found.shape
            read = [atom for equation in program.eqns for atom in equation.invars]
            if part == "fading" and not any(atom is program.jaxpr.invars[0] for atom in read):
                warn(
                    f"{_label(model, part)} does not use its key, so it is the same in every "
                    "drop. Draw with jax.random and the key."
                )
    if scenario.ageing_correlation != 1 and (model.ageing or isinstance(model, WholeChannel)):
        raise InputError(
            "ageing_correlation and the model's ageing both age the channel. Keep one."
            if model.ageing
            else "ageing_correlation needs the fading apart from the gains. Pass "
            "channels=cfjax.ChannelModel(fading=..., gains=...)."
        )
    usable = ["ageing_correlation"]
    if model.gains is None and not isinstance(model, WholeChannel):
        usable += [*derived.GAIN_KEYS, *(derived.FADING_KEYS if model.fading is None else ())]
    return derived.for_channels(scenario, (1, *shape), usable)


def key_shape() -> jax.ShapeDtypeStruct:
    return jax.eval_shape(lambda: jax.random.key(0, impl="threefry2x32"))


def own_amplitudes(model: ChannelModel, key: PRNGKeyArray, shape: tuple) -> Float[Array, "K B"]:
    gains = _checked(model, "gains", called(model, "gains", _own_key(key, _GAINS)), shape[::-1])
    if jnp.iscomplexobj(gains):
        raise InputError(f"{_label(model, 'gains')} must return real power gains.")
    return sqrt_or_zero(gains.T * 1.0)


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True, eq=False)
class OwnFading:
    """Stands in for `Fading`."""

    model: ChannelModel
    amplitude: Float[Array, "K B"]
    antennas: tuple[int, int] = dataclasses.field(metadata={"static": True})
    direct = None

    def scattered(self, key: PRNGKeyArray, stream: int) -> Float[Pair, "N K M B"]:
        return self._scaled("fading", called(self.model, "fading", _own_key(key, stream)))

    def step(self, key: PRNGKeyArray, channel: Float[Pair, "N K M B"]) -> Float[Pair, "N K M B"]:
        """The channel one iteration later, by the model's own ageing."""
        fading = (channel * reciprocal_or_zero(self.amplitude)[None, :, None]).to_complex()
        aged = called(self.model, "ageing", _own_key(key, 0), fading.swapaxes(0, 3))
        return self._scaled("ageing", aged)

    def _scaled(self, part: str, fading: Any) -> Float[Pair, "N K M B"]:
        fading = _checked(self.model, part, fading, (*self.amplitude.shape[::-1], *self.antennas))
        pair = Pair.of(fading).astype(self.amplitude.dtype).transpose(3, 1, 2, 0)
        return pair * self.amplitude[None, :, None]


def _own_key(key: PRNGKeyArray, stream: int) -> PRNGKeyArray:
    return fold_in(key, _OWN_STREAMS + stream)


def _label(model: ChannelModel, part: str) -> str:
    return "The channel function" if isinstance(model, WholeChannel) else f"The model's {part}"


def called(model: ChannelModel, part: str, *arguments: Any) -> Any:
    return foreign_code.call(_label(model, part), getattr(model, part), *arguments)


def _checked(model: ChannelModel, part: str, value: Any, shape: tuple[int, ...]) -> Array:
    return foreign_code.checked_array(f"The result of {_label(model, part).lower()}", value, shape)
