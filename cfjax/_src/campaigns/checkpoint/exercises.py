"""Fixed inputs for a user's code, and its answers boiled down to a few numbers.

Checkpoints store these answers, so the inputs must stay as they are in every later release.
"""

import dataclasses
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Complex

from cfjax._src import foreign_code
from cfjax._src.air.knowledge import at_iteration, knowledge_of
from cfjax._src.channels.own_model import own_parts
from cfjax._src.experiments.experiment import Experiment
from cfjax._src.numerics.pair import Pair
from cfjax._src.runtime.mapping import without_keys
from cfjax._src.scenario import derived
from cfjax._src.scenario.scenario import Scenario
from cfjax._src.schemes.trained.optimized import Optimized
from cfjax._src.training import central_loop
from cfjax._src.training.central import AnyScheme, CentralScheme, is_one_shot, is_unicast
from cfjax._src.training.scheme import Scheme, overrides, resources_of
from cfjax._src.training.views import ByResource, Station, Terminal

Answers = Complex[Array, "rows columns"]
_FURTHER_HOOKS = ("first_update", "ue_init", "ue_send", "ue_update", "ue_data_combiner")


class _Fixed:
    def __init__(self, scenario: Scenario, dtype: Any) -> None:
        self.scenario, self.dtype = scenario, dtype
        self.membership = self.real(np.eye(scenario.groups)[:, list(scenario.group_of_ue)])
        self.weights = self.real(np.linspace(0.5, 1.5, scenario.users))
        self.links = scenario.base_stations, scenario.users
        self.antennas = scenario.bs_antennas, scenario.ue_antennas

    def __call__(self, number: int, *shape: int) -> Array:
        count = np.arange(np.prod(shape, dtype=int)).reshape(shape) + 7.0 * number
        values = (1 + np.cos(count) / 2) * np.exp(0.7j * count**2) / np.sqrt(4 * max(count.size, 1))
        return jnp.asarray(np.asarray(values, np.result_type(self.dtype, np.complex64)))

    def real(self, values: Any) -> Array:
        return jnp.asarray(values, self.dtype)

    def boiled_down(self, tree: Any) -> Array:
        arrays = map(jnp.asarray, jax.tree.leaves(without_keys(tree)))
        return sum((jnp.sum(each * self(0, *each.shape)) for each in arrays), 0 * self(0))


def of_scheme(scheme: AnyScheme, experiment: Experiment) -> Answers:
    """A row for each iteration."""
    scenario = derived.unicast(experiment.scenario) if is_unicast(scheme) else experiment.scenario
    fixed, iterations = _Fixed(scenario, experiment.dtype), experiment.iterations
    if isinstance(scheme, CentralScheme):
        return _of_central(scheme, fixed, iterations)
    zeros, precoders = (each * fixed(1, scenario.groups, scenario.bs_antennas) for each in (0, 1))

    def answer(memory: Any, entry: tuple[Array, Array]) -> tuple[Any, Array]:
        turn, iteration = entry
        feedback = fixed(2, 1)
        if isinstance(scheme, Optimized):
            new, kept = scheme.optimizer.update(fixed(3, *zeros.shape) * turn, memory, precoders)
        else:
            station = _station(scheme, fixed, turn, iteration)
            new, kept = scheme.update(station, memory, fixed.real(0.3))
            if "ul3" in resources_of(scheme):
                terminal = _terminal(scheme, fixed, turn, iteration)
                heard = fixed(6, len(terminal.pilot)) * turn, terminal.pilot, terminal.combiner
                feedback = scheme.feedback(*heard)
        answers = [new, feedback]
        if not isinstance(scheme, Optimized) and any(
            overrides(scheme, each) for each in _FURTHER_HOOKS
        ):
            answers += _of_further_hooks(
                scheme, station, _terminal(scheme, fixed, turn, iteration), memory
            )
        kept = foreign_code.next_memory("update", memory, kept)
        return kept, jnp.stack([fixed.boiled_down(each) for each in answers])

    first = (scheme.optimizer if isinstance(scheme, Optimized) else scheme).init(zeros)
    entries = (
        fixed(9, iterations) * (2 * iterations**0.5),
        jnp.arange(1, iterations + 1, dtype="int32"),
    )
    return jax.lax.scan(answer, foreign_code.first_memory("init", first, fixed.dtype), entries)[1]


def _of_further_hooks(scheme: Scheme, station: Station, terminal: Terminal, memory: Any) -> list:
    first = foreign_code.first_memory("ue_init", scheme.ue_init(terminal), terminal.weight.dtype)
    signals, sent = scheme.ue_send(terminal, first)
    combiner, heard = scheme.ue_update(terminal, sent)
    for_data = scheme.ue_data_combiner(dataclasses.replace(terminal, combiner=combiner), heard)
    again, heard = scheme.ue_send(terminal, heard)
    return [
        scheme.first_update(station, memory),
        dict(signals),
        combiner,
        for_data,
        dict(again),
        heard,
    ]


def _settings(scheme: Scheme, fixed: _Fixed) -> dict[str, Array]:
    return {name: fixed.real(0.3) for name in scheme.step_settings}


def _station(scheme: Scheme, fixed: _Fixed, turn: Array, iteration: Array) -> Station:
    (groups, users), antennas = fixed.membership.shape, fixed.antennas[0]
    estimates = {
        name: fixed(3 + number, users if name == "ul1" else groups, antennas) * turn
        for number, name in enumerate(scheme.uplink)
    }
    return Station(
        precoders=fixed(1, groups, antennas),
        estimates=ByResource(estimates),
        noise_variance=ByResource({name: fixed.real(0.01) for name in scheme.uplink}),
        membership=fixed.membership,
        weights=fixed.weights,
        serving=fixed.real(np.ones(groups)),
        iteration=iteration,
        settings=_settings(scheme, fixed),
    )


def _terminal(scheme: Scheme, fixed: _Fixed, turn: Array, iteration: Array) -> Terminal:
    symbols, antennas = derived.pilot_length(fixed.scenario, "dl"), fixed.antennas[1]
    return Terminal(
        received=100 * fixed(10, antennas, symbols) * turn,
        noise_variance=fixed.real(0.1),
        combiner=fixed(8, antennas),
        group=fixed.membership[:, 0],
        pilot=fixed(7, symbols),
        uplink_pilot=fixed(11, derived.pilot_length(fixed.scenario, "ul2")),
        weight=fixed.real(0.7),
        power_limit=fixed.real(0.1),
        iteration=iteration,
        settings=_settings(scheme, fixed),
        _pilots=fixed(12, symbols, len(fixed.membership)),
        _perfect=fixed.scenario.csi == "perfect",
    )


def _of_central(scheme: CentralScheme, fixed: _Fixed, iterations: int) -> Answers:
    """Only the first update: a solver's later ones would carry its rounding forward."""
    shape = fixed.antennas[1], fixed.links[1], fixed.antennas[0], fixed.links[0]
    channel, combiners = (
        Pair.of(fixed(1, *shape) * np.sqrt(np.prod(shape)).item()),
        Pair.of(fixed(2, *shape[:2])),
    )
    knowledge = knowledge_of(channel, fixed.membership, fixed.weights, None, combiners, iterations)
    designs = [central_loop.central_start(scheme, knowledge)]
    if not is_one_shot(scheme):
        designs.append(
            central_loop.central_update(scheme, at_iteration(knowledge, jnp.int32(2)), *designs[0])
        )
    answers = [designs[0], designs[-1], scheme.converged(designs[-1][1])]
    return jnp.stack([fixed.boiled_down(each) for each in answers])[None]


def of_model(experiment: Experiment) -> Answers:
    assert experiment.model is not None
    fixed = _Fixed(experiment.scenario, experiment.dtype)
    fading = fixed(1, *fixed.links, *fixed.antennas)
    parts = own_parts(experiment.model, jax.random.key(0, impl="threefry2x32"), fading)
    return jnp.stack([fixed.boiled_down(part) for part in parts])[None]


def of_metric(name: str, experiment: Experiment) -> Answers:
    assert experiment.metrics is not None
    scenario = experiment.scenario
    fixed = _Fixed(scenario, experiment.dtype)
    channel = 1e-3 * fixed(1, *fixed.links, *fixed.antennas)
    streams = scenario.users if all(map(is_unicast, experiment.schemes)) else scenario.groups
    precoders = fixed(2, scenario.base_stations, streams, scenario.bs_antennas)
    combiners = 1e5 * fixed(3, scenario.users, scenario.ue_antennas)
    one = dataclasses.replace(
        experiment.metrics, functions={name: experiment.metrics.functions[name]}
    )
    return fixed.boiled_down(one.of(channel, precoders, combiners))[None, None]
