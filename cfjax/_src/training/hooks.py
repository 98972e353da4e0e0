"""Call a scheme's methods at every BS or at every UE, and check what they return."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from cfjax._src import foreign_code
from cfjax._src.air.network import Network
from cfjax._src.air.uplink import Burst, Estimate
from cfjax._src.arguments import short_repr
from cfjax._src.errors import InputError
from cfjax._src.numerics.pair import Pair
from cfjax._src.numerics.translation import in_lanes
from cfjax._src.training.scheme import Scheme, overrides, resources_of
from cfjax._src.training.views import ByResource, Signal, Station, Terminal

Settings = Mapping[str, Float[Array, ""]]


class AtStations(NamedTuple):
    """What the BSs know in one iteration, with the BSs along the last axis."""

    shared: dict[str, Any]
    own: dict[str, Any]

    @staticmethod
    def of(
        network: Network,
        precoders: Float[Pair, "G M B"],
        estimates: Mapping[str, Estimate],
        iteration: Int[Array, ""],
        settings: Settings,
    ) -> "AtStations":
        shared = {"membership": network.membership, "weights": network.resources.weights}
        shared |= {"iteration": iteration, "settings": dict(settings)}  # type: ignore[dict-item]
        variances = {
            name: jnp.broadcast_to(each.noise_variance, precoders.shape[-1:])
            for name, each in estimates.items()
        }
        own: dict[str, Any] = {
            "precoders": precoders,
            "estimates": ByResource({name: each.value for name, each in estimates.items()}),  # type: ignore[misc]
            "noise_variance": ByResource(variances),
        }
        if network.serving is not None:
            own["serving"] = network.serving
        return AtStations(shared, own)

    def each(
        self, rule: Callable[[Station, Any], Any], memory: Any = None, shortcuts: bool = False
    ) -> Any:
        """`rule(station, memory)` at every BS."""

        def at_one(shared: dict, known: tuple[dict, Any]) -> Any:
            everyone: dict[str, Any] = {"serving": jnp.ones_like(shared["membership"][:, 0])}
            return rule(Station(**(everyone | shared | known[0])), known[1])

        stations = self.own["precoders"].shape[-1]
        return in_lanes(at_one, self.shared, (self.own, memory), stations, shortcuts)


class AtTerminals(NamedTuple):
    """What the UEs know, with the UEs along the last axis."""

    network: Network
    combiners: Float[Pair, "N K"]
    received: Float[Pair, "N T K"]
    iteration: Int[Array, ""]
    settings: Settings

    def each(
        self, rule: Callable[[Terminal, Any], Any], memory: Any = None, shortcuts: bool = False
    ) -> Any:
        """`rule(terminal, memory)` at every UE."""
        resources, groups = self.network.resources, self.network.membership
        downlink, users = resources.pilots["dl"], groups.shape[1]
        shared = {"iteration": self.iteration, "settings": dict(self.settings)}
        shared |= {"noise_variance": downlink.noise_variance * (not resources.perfect)}
        own = {
            "received": self.received,
            "combiner": self.combiners,
            "group": groups,
            "pilot": downlink.spread(Pair.of(groups)),
            "uplink_pilot": resources.pilots["ul2"].spread(Pair.of(groups)),
            "weight": resources.weights,
            "power_limit": jnp.broadcast_to(resources.ue_limits, users),
        }

        def at_one(shared: dict, known: tuple[dict, Any]) -> Any:
            return rule(Terminal(**shared, **known[0], _perfect=resources.perfect), known[1])

        shared |= {"_pilots": downlink.matrix}
        return in_lanes(at_one, shared, (own, memory), users, shortcuts)


def first_memories(scheme: Scheme, precoders: Pair, terminals: AtTerminals) -> tuple[Any, Any]:
    """Of the BSs and of the UEs."""

    def made(hook: str, argument: Any) -> Any:
        memory = call(scheme, hook, argument)
        return foreign_code.first_memory(label(scheme, hook), memory, precoders.dtype)

    at_stations = in_lanes(
        lambda _, zeros: made("init", zeros), None, precoders, precoders.shape[-1], _is_own(scheme)
    )
    if not overrides(scheme, "ue_init"):
        return at_stations, None
    return at_stations, terminals.each(
        lambda terminal, _: made("ue_init", terminal), None, _is_own(scheme)
    )


def send(scheme: Scheme, terminals: AtTerminals, memory: Any) -> tuple[dict[str, Burst], Any]:
    """Each resource's burst, and the UEs' memory."""
    network, where = terminals.network, label(scheme, "ue_send")

    def at_one(terminal: Terminal, memory: Any) -> tuple[dict[str, Signal], Any]:
        signals, memory = _with_memory(scheme, "ue_send", "signals", terminal, memory)
        if not isinstance(signals, Mapping) or set(signals) - set(resources_of(scheme)):
            given = list(signals) if isinstance(signals, Mapping) else type(signals).__name__
            raise InputError(
                f"{where} must return a dict from resources of its uplink {resources_of(scheme)} "
                f"to Signals, not {short_repr(given)}."
            )
        return {
            name: _completed(scheme, terminal, name, signals.get(name, Signal()))
            for name in resources_of(scheme)
        }, memory

    def burst(resource: str, signal: Any) -> Burst:
        symbols, direction, amplitude = signal
        direction = terminals.combiners if direction is None else network.if_attached(direction)
        if any(overrides(scheme, each) for each in ("feedback", "ue_send")):
            # A UE without a direction sends nothing, even if the user's code divides by its zeros.
            silent = direction.abs2().sum(0) == 0
            symbols, amplitude = jax.tree.map(
                lambda x: jnp.where(silent, 0, x), (symbols, amplitude)
            )
        return Burst(resource, direction, symbols, amplitude)

    signals, memory = terminals.each(at_one, memory, _is_own(scheme))
    return {resource: burst(resource, signal) for resource, signal in signals.items()}, memory


def _completed(scheme: Scheme, terminal: Terminal, resource: str, signal: Any) -> Signal:
    subject = f'In "{resource}" of {label(scheme, "ue_send")}'
    if not isinstance(signal, Signal):
        raise InputError(f"{subject}, wrap the row in a signal: cfjax.Signal(symbols).")
    symbols, direction, amplitude = signal
    like = terminal.uplink_pilot if resource == "ul2" else terminal.pilot
    if symbols is not None:
        if resource == "ul1":
            raise InputError(f"{subject}, a UE sends its own pilot. Leave the symbols out.")
        symbols = _like(f"{subject}, the symbols", symbols, like)
    elif resource == "ul2":
        # UL-2, (14): ω_k pᴴ. The air sends each row along the UE's combiner v_k, times √β.
        symbols = terminal.weight * like
    elif resource == "ul3":
        # UL-3, (63): ω_k v_kᴴ Y_k, unless the scheme has a feedback of its own.
        row = call(scheme, "feedback", terminal.combined, like, terminal.combiner)
        symbols = terminal.weight * _like(f"The result of {label(scheme, 'feedback')}", row, like)
    if direction is not None:
        direction = _like(f"{subject}, the direction", direction, terminal.combiner)
    if amplitude is not None:
        amplitude = jnp.asarray(amplitude) if isinstance(amplitude, int | float) else amplitude
        amplitude = _like(f"{subject}, the amplitude", amplitude, terminal.weight)
    return Signal(symbols, direction, amplitude)


def update(scheme: Scheme, stations: AtStations, memory: Any) -> tuple[Float[Pair, "G M B"], Any]:
    """The BSs' proposals and memory: those of `first_update` in iteration 1."""
    first = stations.shared["iteration"] == 1

    def results(hook: str, active: Bool[Array, ""]) -> Any:
        # Both hooks run in every iteration. The idle one must not spoil the derivative with a NaN.
        own_scheme, known, old = _constant_unless(active, (scheme, stations, memory))

        def at_one(station: Station, memory: Any) -> tuple[Array, Any]:
            one = jnp.ones((), station.weights.dtype)
            step = [station.settings.get("step", one)] if hook == "update" else []
            new, memory = _with_memory(own_scheme, hook, "precoders", station, memory, *step)
            new = _like(f"The precoders of {label(scheme, hook)}", new, station.precoders)
            if "serving" in stations.own:
                # A product would keep a 0/0 in a row that is not served.
                new = jnp.where(station.serving[:, None] > 0, new, 0)
            return new, memory

        return known.each(at_one, old, _is_own(scheme))

    if _is_own(scheme) and type(scheme).first_update is type(scheme).update:
        return results("update", jnp.asarray(True))
    both = results("first_update", first), results("update", ~first)
    return jax.tree.map(lambda early, late: jnp.where(first, early, late), *both)


def combine(scheme: Scheme, terminals: AtTerminals, memory: Any) -> tuple[Pair, Pair | None, Any]:
    """The combiners for training, those for data if they differ, and the UEs' memory."""

    def for_training(terminal: Terminal, memory: Any) -> tuple[Array, Any]:
        new, memory = _with_memory(scheme, "ue_update", "combiner", terminal, memory)
        return _like(
            f"The combiner of {label(scheme, 'ue_update')}", new, terminal.combiner
        ), memory

    def for_data(terminal: Terminal, memory: Any) -> Array:
        new = call(scheme, "ue_data_combiner", terminal, memory)
        return _like(f"The result of {label(scheme, 'ue_data_combiner')}", new, terminal.combiner)

    combiners, memory = terminals.each(for_training, memory, _is_own(scheme))
    combiners = terminals.network.if_attached(combiners)
    if not overrides(scheme, "ue_data_combiner"):
        return combiners, None, memory
    for_receiving = terminals._replace(combiners=combiners).each(for_data, memory, _is_own(scheme))
    return combiners, terminals.network.if_attached(for_receiving), memory


def _is_own(scheme: Scheme) -> bool:
    """Whether all of its code is cfjax's, for which the translator's shortcuts are tested."""
    return type(scheme).__module__.startswith("cfjax.") and not hasattr(scheme, "optimizer")


def label(scheme: Any, hook: str) -> str:
    if hasattr(scheme, "optimizer") and type(scheme).__module__.startswith("cfjax."):
        return f"{scheme.name}'s optimizer"
    return f"{type(scheme).__name__}.{hook}"


def call(scheme: Any, hook: str, *arguments: Any) -> Any:
    return foreign_code.call(label(scheme, hook), getattr(scheme, hook), *arguments)


def _with_memory(
    scheme: Scheme, hook: str, what: str, view: Any, memory: Any, *more: Any
) -> tuple[Any, Any]:
    result, where = call(scheme, hook, view, memory, *more), label(scheme, hook)
    if not (isinstance(result, tuple) and len(result) == 2):
        raise InputError(f"{where} must return a pair: ({what}, memory).")
    return result[0], foreign_code.next_memory(where, memory, result[1])


def _like(subject: str, value: Any, template: Array) -> Array:
    value = foreign_code.checked_array(subject, value, template.shape)
    if jnp.iscomplexobj(value) and not jnp.iscomplexobj(template):
        raise InputError(f"{subject} must be real.")
    return value.astype(template.dtype)


def _constant_unless(active: Bool[Array, ""], tree: Any) -> Any:
    def gated(leaf: Any) -> Any:
        if not (isinstance(leaf, jax.core.Tracer) and eqx.is_inexact_array(leaf)):
            return leaf
        return jax.lax.select(active, leaf, jax.lax.stop_gradient(leaf))

    return jax.tree.map(gated, tree)
