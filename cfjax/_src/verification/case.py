"""One drop of a scenario, as the simulator holds it and as the reference does."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Complex, Float

from cfjax._src.air.resources import Resources
from cfjax._src.air.units import Units
from cfjax._src.channels.drawing import Propagation
from cfjax._src.functional import drops
from cfjax._src.runtime import compilation
from cfjax._src.runtime.devices import local_devices
from cfjax._src.runtime.identity import Traces, arrays_of
from cfjax._src.scenario.scenario import Scenario
from cfjax._src.schemes.registry import BUILT_IN
from cfjax._src.training.state import State
from cfjax._src.verification import probes, reference
from cfjax._src.verification.reference import Combiners, Precoders

ITERATIONS = 30
EXACT = 1e-9
"""The tolerance of an identity in double precision."""
FLOOR = 1e-4
"""A difference has no more digits than its terms. One below this share of them is judged against
the share, so that the tolerance never asks for more than 13 digits of the terms."""
_TRACES = Traces()


class Descent(NamedTuple):
    """The reference's trajectory."""

    precoders: Complex[np.ndarray, "iterations B G M"]
    steps: Float[np.ndarray, " iterations"]
    """α / ρ_BS. Iteration 1 ignores its own."""
    stable: bool
    """Whether it keeps rounding errors far below the tolerance."""


class Run(NamedTuple):
    """The simulator's trajectory."""

    states: State
    """Before each iteration."""
    gradients: Complex[np.ndarray, "iterations B G M"]
    """At those states."""
    precoders: Complex[np.ndarray, "iterations B G M"]
    """After each iteration."""


class Case:
    """The first drop that `simulate` draws with this seed. Make and use it in double precision."""

    def __init__(self, scenario: Scenario, seed: int) -> None:
        self.scenario, self.seed, self.units = scenario, seed, Units.of(scenario)
        self.notes: list[str] = []
        self._runs: dict[str, Run] = {}
        words = drops.seed_words(seed, drops.Purpose.RESULTS)
        propagation = Propagation.of(scenario, np.float64)
        drop, key = run(drops.drop_at, propagation, words, np.uint32(0), None)
        self.setup = probes.Setup(drop, Resources.of(scenario, np.float64, perfect=True), key)
        everywhere = np.ones((scenario.base_stations, scenario.groups))
        self.system = reference.System(
            channel=self.units.channel_out(drop.channel),
            wanted=np.eye(scenario.groups)[list(scenario.group_of_ue)],
            weights=np.array(scenario.ue_weights or [1] * scenario.users, float),
            serving=everywhere if drop.serving is None else drop.serving.T,
            power=np.array(watts(scenario.bs_power_dbm)),
            noise=np.array(watts(scenario.ue_noise_dbm)),
        )

    def note(self, text: str) -> None:
        if text not in self.notes:
            self.notes.append(text)

    def point(self, state: State) -> tuple[Precoders, Combiners]:
        """In physical units."""
        return self.units.precoders_out(state.precoders), self.units.combiners_out(state.combiners)

    @functools.cached_property
    def first_combiners(self) -> Combiners:
        return self.point(run(probes.first_state, self.setup))[1]

    @functools.cached_property
    def descent(self) -> Descent:
        """The longest steps that do not amplify rounding errors.

        Turning the first combiners by a phase turns the whole trajectory by it, and changes
        nothing else but the rounding. So two such runs show how much rounding matters.
        """
        turn = np.exp(1j)
        for relative_step in 1.5 / 3.0 ** np.arange(5):
            shares = np.full(ITERATIONS - 1, relative_step)
            precoders, sizes = run(reference.descent, self.system, self.first_combiners, shares)
            turned, _ = run(reference.descent, self.system, self.first_combiners * turn, shares)
            if stable := bool(trajectory_error(turned / turn, precoders) < EXACT / 30):
                break
        return Descent(precoders, np.append(0, sizes / self.system.power), stable)

    def trained(self, name: str) -> Run:
        """A gradient scheme's noise-free training, with the steps of the reference."""
        if name not in self._runs:
            scheme, steps = BUILT_IN[name], self.descent.steps
            states, slopes, precoders = run(probes.trajectory, scheme, self.setup, steps)
            gradients = self.units.precoders_out(slopes) / self.units.bs_amplitude**2
            self._runs[name] = Run(states, gradients, self.units.precoders_out(precoders))
        return self._runs[name]

    def gradient_terms(self, precoders: Precoders, combiners: Combiners) -> Float[np.ndarray, " B"]:
        """The size of the terms that add up to each BS's gradient, which sets its rounding."""
        system = self.system
        paths = np.einsum("bkmn,kn->bkm", abs(system.channel) ** 2, abs(combiners) ** 2)
        heard = 1 + np.einsum("bkm,bm->k", paths, (abs(precoders) ** 2).sum(1))
        return 2 * np.sqrt(paths.sum(2) @ (system.weights**2 * heard))


def run(function: Callable[..., Any], *arguments: Any) -> Any:
    """Compile and call it, and return NumPy arrays: eager JAX would compile each operation."""
    return jax.tree.map(np.asarray, executable(function, *arguments)(*arrays_of(arguments)))


def executable(function: Callable[..., Any], *arguments: Any) -> compilation.Executable:
    """It is traced like a user's code, so that a check never rests on a cache's word."""
    traced = _TRACES.of(function, function, *arguments)
    return compilation.executable(traced, local_devices()[0], *arrays_of(arguments))


def entry(tree: Any, index: int) -> Any:
    return jax.tree.map(lambda array: array[index, ...], tree)


def watts(dbm: Any) -> float:
    return 10 ** (dbm / 10) / 1000


def station_norms(array: Complex[np.ndarray, "*batch B G M"]) -> Float[np.ndarray, "*batch B"]:
    return np.linalg.norm(array, axis=(-2, -1))


def travelled(precoders: Complex[np.ndarray, "iterations B G M"]) -> float:
    """The largest distance from the first precoders, over their norm."""
    distances = np.linalg.norm(station_norms(precoders - precoders[0]), axis=1)
    return float(distances.max() / np.linalg.norm(precoders[0]))


def trajectory_error(found: np.ndarray, expected: np.ndarray) -> float:
    """Relative to the distance travelled, since precoders that hardly move would agree anyway."""
    distances = np.linalg.norm(station_norms(found - expected), axis=1)
    return float(distances.max() / np.linalg.norm(expected[0]) / max(travelled(expected), FLOOR))
