"""`gb-learned`: residual feedback with no common β and no steps. docs/learned.md has the equations.

Each UE chooses its own amplitude, and each BS normalises what it hears. A `Controller` at each
sets the knobs from local measurements, so one set of weights serves networks of any size.

The constants only set where a knob of 0 lands and how far it reaches. The shipped weights were
learned with them, so changing one means learning the weights again.
"""

import math
from collections.abc import Mapping
from typing import Any, ClassVar, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike
from jaxtyping import Array, Complex, Float

from cfjax import Scheme, Signal, Station, Terminal, normalized, solve_hermitian
from cfjax._src.schemes.trained.learned_controller import ITERATIONS, Controller

Precoders = Complex[Array, "G M"]
# Keeps the logarithm of a silent link finite, and its derivative too.
_TINY = 1e-12
# Single precision resolves no more than this share of a matrix's trace.
_RESOLUTION = 1e-6
# A BS whitens at most this many antennas together, so that its work grows linearly with M.
_LARGEST_PANEL = 16
# A UE does not know the others' weights, so their common scale must not matter much.
_WEIGHTS = (0.5, 4.0)
# The number of groups at which its features are 0.
_TYPICAL_GROUPS = 6
# The training combiner's regularisation: at least this share of the noise, and at a knob of 0 this
# share of the power per antenna.
_LEAST_REGULARIZATION, _TYPICAL_REGULARIZATION = 0.5, 0.1
# Below 1, so that the last combiner can never cancel the new one.
_MOST_INERTIA = 0.9
# A UE's amplitude follows powers of its scale and of its residual's norm, each over a typical
# value. A knob of 1 adds the reach to an exponent.
_TYPICAL_SCALE, _SCALE_EXPONENT = 0.01, 0.5
_TYPICAL_RESIDUAL, _RESIDUAL_EXPONENT = 0.135, 0.7
_EXPONENT_REACH = 0.2
# A BS's diagonal loading, against a covariance whose trace is about 1.
_LEAST_LOADING, _TYPICAL_LOADING = 1e-4, 0.1
# Learning moves all weights about equally fast, and the first loading has far to go.
_FIRST_LOADING_REACH = 10
# A wild knob must not overflow single precision, even when its exponential is squared.
_EXPONENTS = (-20, 10)


class AtTerminal(NamedTuple):
    residual: Complex[Array, " symbols"]
    """What it sends next, at `amplitude`."""
    amplitude: Float[Array, ""]
    leak: Complex[Array, " symbols"]
    """The interference behind its training combiner, over the noise."""
    log_signal: Float[Array, ""]
    first_log_signal: Float[Array, ""]
    data_combiner: Complex[Array, " N"]
    state: Float[Array, "state 1"]


class AtStation(NamedTuple):
    heard: Precoders
    """The last uplink, normalised."""
    log_level: Float[Array, ""]
    first_log_level: Float[Array, ""]
    previous: Precoders
    """The precoders before the last ones."""
    covariance: Complex[Array, "panels size size"]
    state: Float[Array, "state G"]


class LearnedGradient(Scheme):
    """Not from the paper.

    Attributes:
        ue, bs: The controller that all UEs share, and the one for each pair of a BS and a group.
        first: The two knobs of a BS in iteration 1.
    """

    ue: Controller
    bs: Controller
    first: Float[ArrayLike, " 2"]
    name: str = eqx.field(static=True, default="gb-learned")  # type: ignore[misc]
    uplink: ClassVar[tuple[str, ...]] = ("ul3",)
    step_settings: ClassVar[Mapping[str, float]] = {}

    @staticmethod
    def untrained(seed: int = 0) -> "LearnedGradient":
        """Plain falling schedules, from which learning starts."""
        # Of the knobs, which are logarithms: the regularisation falls to a floor, and the step
        # falls geometrically and then as one over the iteration.
        regularization = np.maximum(1 - 1.2 * (ITERATIONS - 1), -8)
        step = np.log(np.maximum(0.9 * 0.7 ** (ITERATIONS - 2.0), 0.6 / ITERATIONS**1.0))
        return LearnedGradient(
            ue=Controller.untrained(
                [regularization, -0.7, *[0] * 7], features=13, hidden=32, state=6, seed=2 * seed
            ),
            bs=Controller.untrained(
                [step, *[0] * 7], features=14, hidden=24, state=4, seed=2 * seed + 1
            ),
            first=np.zeros(2, np.float32),
        )

    def ue_init(self, terminal: Terminal) -> AtTerminal:
        _, pilot = _downlink(terminal)
        zero = jnp.zeros_like(terminal.weight)
        state = jnp.zeros((self.ue.state_size, 1), zero.dtype)
        return AtTerminal(pilot, zero + 1, 0 * pilot, zero, zero, terminal.combiner, state)

    def ue_send(self, terminal: Terminal, memory: AtTerminal) -> tuple[dict, AtTerminal]:
        row = terminal.spread(memory.residual) if _despreads(terminal) else memory.residual
        return {"ul3": Signal(row, amplitude=memory.amplitude)}, memory

    def ue_update(self, terminal: Terminal, memory: AtTerminal) -> tuple[Array, AtTerminal]:
        samples, pilot = _downlink(terminal)
        own = samples @ pilot.conj()
        others = samples - own[:, None] * pilot[None]
        # A UE of a larger weight takes its signal for weaker than it is, and so asks for more.
        weight = jnp.clip(terminal.weight, *_WEIGHTS)
        own /= jnp.sqrt(weight)
        covariance, signal, interference = others @ others.conj().T, _power(own), _power(others)

        def whitened(floor: Array) -> tuple[Array, Array]:
            """The MMSE combiner times 1 + SINR, and that SINR."""
            loading = (floor + _RESOLUTION * interference) * jnp.eye(len(own), dtype=signal.dtype)
            direction = solve_hermitian(covariance + loading, own)
            return direction, jnp.maximum(_inner(own, direction), 0)

        for_data, sinr = whitened(1 + terminal.noise_variance * len(terminal.pilot))
        last = terminal.combiner
        seen = -last.conj() @ others
        log_signal, log_seen = jnp.log1p(signal), jnp.log1p(_power(seen))
        first_log_signal = jnp.where(terminal.iteration == 1, log_signal, memory.first_log_signal)
        later = terminal.iteration > 1
        # The offsets and factors bring each feature to about 0 ± 1, since a controller clips them.
        features: list[ArrayLike] = [
            (log_signal - 8) / 3,
            (jnp.log1p(interference) - 4) / 3,
            (jnp.log1p(sinr) - 5) / 3,
            (log_seen - 3) / 3,
            later * (log_seen - jnp.log1p(_power(memory.leak))),
            2 * _cosine(seen, memory.leak),
            2 * _cosine(seen, memory.residual),
            later * (log_signal - memory.log_signal) * 2,
            log_signal - first_log_signal,
            jnp.log(memory.amplitude) + 1,
            jnp.log(10 * terminal.power_limit) / 2,
            _inner(last, normalized(for_data)) * 2 - 1,
            math.log(len(terminal.group) / _TYPICAL_GROUPS),
        ]
        knobs, state = self.ue(features, memory.state, terminal.iteration)
        regularization, level, by_signal, by_residual = knobs[:4, 0]
        inertia, emphasis, gain, momentum, recall = knobs[4:, 0]

        floor = _TYPICAL_REGULARIZATION * _exp(regularization) * (signal + interference) / len(own)
        direction, training_sinr = whitened(_LEAST_REGULARIZATION + floor)
        combiner = normalized(normalized(direction) + _MOST_INERTIA * jnp.tanh(inertia) * last)
        leak = -combiner.conj() @ others
        scale = jax.lax.rsqrt(1 + _power(combiner.conj() @ own))
        wanted = _exp(emphasis) / (1 + training_sinr) + gain * scale * jnp.sqrt(1 + _power(leak))
        residual = scale * (leak + jnp.tanh(recall) * memory.leak) + wanted * pilot
        residual += later * jnp.tanh(momentum) * memory.residual
        level += (_SCALE_EXPONENT + _EXPONENT_REACH * by_signal) * jnp.log(scale / _TYPICAL_SCALE)
        exponent = _RESIDUAL_EXPONENT + _EXPONENT_REACH * by_residual
        level += exponent * _log(_power(residual) / _TYPICAL_RESIDUAL**2) / 2
        amplitude = jax.lax.rsqrt(1 + _exp(-level) ** 2)
        for_data *= jnp.sqrt(weight) / (1 + weight * sinr)
        return combiner, AtTerminal(
            residual, amplitude, leak, log_signal, first_log_signal, for_data, state
        )

    def ue_data_combiner(self, terminal: Terminal, memory: AtTerminal) -> Array:
        return memory.data_combiner

    def init(self, precoders: Precoders) -> AtStation:
        zero = jnp.zeros((), precoders.real.dtype)
        state = jnp.zeros((self.bs.state_size, len(precoders)), zero.dtype)
        panels, _, size = _panels(precoders).shape
        covariance = jnp.zeros((panels, size, size), precoders.dtype)
        return AtStation(precoders, zero, zero, precoders, covariance, state)

    def update(
        self, station: Station, memory: AtStation, step: Any = None
    ) -> tuple[Precoders, AtStation]:
        (heard, log_level), precoders = _uplink(station), station.precoders
        change = precoders - memory.previous
        served = jnp.maximum(station.serving.sum(), 1)
        noise = station.noise_variance["ul3"] * served * precoders.shape[1]
        # Centred and scaled as a UE's are. The small terms are floors under the logarithms.
        features = [
            jnp.log(served * _power(heard, 1) + 1e-3),
            (-jnp.log(noise * jnp.exp(-log_level) + 1e-6) - 4) / 3,
            (log_level - memory.first_log_level + 3) / 3,
            (log_level - memory.log_level) / 1.5,
            jnp.log(served * _power(precoders, 1) + 1e-3),
            (jnp.log(served * _power(change, 1) + 1e-6) + 3) / 2,
            2 * _cosine(heard, precoders, 1),
            2 * _cosine(heard, change, 1),
            2 * _cosine(heard, memory.heard, 1),
            3 * _inner(heard, memory.heard),
            3 * _inner(heard, precoders),
            3 * (1 - _power(precoders)),
            jnp.log(_power(memory.covariance) / len(memory.covariance) + 1e-2) + 1,
            jnp.log(served / _TYPICAL_GROUPS),
        ]
        knobs, state = self.bs(features, memory.state, station.iteration)
        log_step, growth, momentum, pull, recall, plain = knobs[:6, :, None]
        loading, keep = jnp.sum(station.serving[None] * knobs[6:], 1) / served

        # In iteration 1 the memory and the precoders are zeros, and `first` replaces the knobs.
        later, size = jnp.greater(station.iteration, 1), _log(_power(heard, 1))[:, None]
        exponent, first_loading = jnp.asarray(self.first, log_level.dtype)
        keep = later * (1 + jnp.tanh(keep)) / 2
        loading = jnp.where(later, loading, _FIRST_LOADING_REACH * first_loading)
        length = jnp.where(later, _exp(log_step), jnp.exp(exponent * size))

        covariance = keep * memory.covariance + (1 - keep) * _covariance(station)
        wanted = heard + pull * precoders + recall * memory.heard
        direction = _whitened(wanted, covariance, loading) + later * plain * heard
        moved = length * (direction + growth * precoders) + jnp.tanh(momentum) * change
        first_log_level = jnp.where(later, memory.first_log_level, log_level)
        return precoders + moved, AtStation(
            heard, log_level, first_log_level, precoders, covariance, later * state
        )

    # The loop then computes one rule in each iteration, and not both.
    first_update = update


def _despreads(terminal: Terminal) -> bool:
    """Pilots longer than G have dimensions that hold only noise."""
    return len(terminal.pilot) > len(terminal.group)


def _downlink(terminal: Terminal) -> tuple[Complex[Array, "N symbols"], Complex[Array, " symbols"]]:
    """What the UE received, and its own pilot in the same coordinates."""
    if not _despreads(terminal):
        return terminal.received, terminal.pilot
    pilots = jax.vmap(terminal.spread)(jnp.eye(len(terminal.group), dtype=terminal.pilot.dtype))
    return terminal.responses, normalized(pilots.conj() @ terminal.pilot)


def _uplink(station: Station) -> tuple[Precoders, Float[Array, ""]]:
    """What the BS heard of the groups that it serves: normalised, and the log of its power."""
    heard = station.serving[:, None] * station.estimates["ul3"]
    return normalized(heard), _log(_power(heard))


def _panels(rows: Precoders) -> Complex[Array, "panels G size"]:
    """Each row in equal parts, the last of them filled up with zeros."""
    count = -(-rows.shape[1] // _LARGEST_PANEL)
    if missing := -rows.shape[1] % count:
        rows = jnp.concatenate([rows, jnp.zeros((len(rows), missing), rows.dtype)], 1)
    return rows.reshape(len(rows), count, -1).transpose(1, 0, 2)


def _covariance(station: Station) -> Complex[Array, "panels size size"]:
    """Σ r rᴴ of the normalised uplink, also over the groups that the BS does not serve."""
    panels = _panels(normalized(station.estimates["ul3"]))
    return len(panels) * panels.transpose(0, 2, 1) @ panels.conj()


def _whitened(rows: Precoders, covariance: Array, knob: Array) -> Precoders:
    """(covariance + loading · I)⁻¹ r for each row r, panel by panel, and then normalised."""
    loading = _TYPICAL_LOADING * _exp(knob) + _LEAST_LOADING
    loaded = covariance + loading * jnp.eye(covariance.shape[1], dtype=loading.dtype)[None]
    solved = jax.vmap(solve_hermitian)(loaded, _panels(rows).transpose(0, 2, 1))
    return normalized(solved.transpose(2, 0, 1).reshape(len(rows), -1)[:, : rows.shape[1]])


def _inner(left: Array, right: Array, axis: int | None = None) -> Array:
    return jnp.sum(left.real * right.real + left.imag * right.imag, axis)


def _power(array: Array, axis: int | None = None) -> Array:
    return _inner(array, array, axis)


def _cosine(left: Array, right: Array, axis: int | None = None) -> Array:
    return _inner(left, right, axis) * jax.lax.rsqrt(
        _power(left, axis) * _power(right, axis) + _TINY
    )


def _log(power: Array) -> Array:
    return jnp.log(power + _TINY)


def _exp(exponent: Array) -> Array:
    return jnp.exp(jnp.clip(exponent, *_EXPONENTS))
