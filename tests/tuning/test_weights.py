"""Learning a scheme's array fields. Most runs share one compiled gradient."""

import json

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import cfjax
from cfjax._src.cli.main import main
from cfjax._src.functional.drops import Purpose
from cfjax._src.runtime import compilation
from cfjax._src.runtime.programs import Program
from cfjax._src.scenario.steps import format_steps, load_steps
from cfjax._src.schemes.weights import as_lists, from_lists, replaced, weights_of
from cfjax._src.studies.planning import plan
from cfjax._src.studies.programs import Programs
from cfjax._src.tuning import soap
from cfjax._src.tuning.gradients import Objective, rates_and_gradient
from tests.small import SMALL, thorough


class Turned(cfjax.Scheme):
    """Normalised residual feedback, whose step is too short and has the wrong phase."""

    step: jax.Array
    decay: jax.Array
    name, uplink, step_settings = "turned", ("ul3",), {}

    def init(self, precoders):
        return self.step, 0

    def ue_send(self, terminal, memory):
        return {"ul3": cfjax.Signal(terminal.pilot - terminal.combined)}, memory

    def update(self, station, memory, step):
        moved = station.precoders + memory[0] * cfjax.normalized(station.estimates["ul3"])
        return moved, (memory[0] * self.decay, memory[1] + 1)


START = Turned(np.array(0.05 + 0.2j, np.complex64), np.array(0.8, np.float32))
OPTIONS = {"updates": 60, "learning_rate": 0.03, "drops": 32}


@pytest.fixture(scope="module")
def tuned():
    return cfjax.tune(SMALL, START, **OPTIONS)


def test_it_learns_a_users_complex_field_and_simulate_loads_the_file(tuned, tmp_path):
    step = tuned.schemes["turned"].step
    assert step.real > 0.2 and abs(step.imag) < 0.3 * step.real
    assert tuned.summary.gain > 5 * tuned.summary.gain_stderr
    assert tuned.curve["update"].values.tolist() == list(range(0, 61, 10))
    assert tuned.curve[0, -1] > 1.1 * tuned.curve[0, 0]

    tuned.save(path := tmp_path / "turned.toml")
    assert "format_version = 1" in path.read_text()
    again = cfjax.simulate(SMALL, START, drops=32, steps=path)
    np.testing.assert_array_equal(again.sum_group_rate, tuned.after.sum_group_rate)
    assert again.attrs["weights"] == tuned.after.attrs["weights"] != tuned.before.attrs["weights"]
    renamed = cfjax.with_weights(START, path, name="mine")
    assert (renamed.name, renamed.step, START.name) == ("mine", step, "turned")


@pytest.mark.parametrize("keys", [thorough({}), {"ageing_correlation": 0.9}])
def test_the_gradient_equals_finite_differences_of_simulate(keys):
    scenario, worth = SMALL.replace(**keys), np.array([0.3, 0, 0.5, 1, 0, 0])
    scheme = Turned(np.array(0.3 + 0.1j), np.array(0.8))
    weights, experiment = weights_of(scheme), plan(scenario, scheme, precision="double")
    device = jax.devices()[0]
    with compilation.jax_settings("double"):
        programs = Programs(experiment)
        drops = programs.drawing(device, np.arange(2), Purpose.RESULTS)(device)
        objective = Objective(worth, np.int32(4), np.array(1e-6), np.int32(0))
        known = scheme, programs.resources(device, scheme), weights, {}, objective
        program = programs.for_scheme(scheme, Program(rates_and_gradient, known, drops))
        rates, gradients = program(device)

    def simulated(name, move):
        moved = replaced(scheme, weights | {name: np.asarray(weights[name] + move)})
        results = cfjax.simulate(scenario, moved, drops=2, iterations=6, precision="double")
        return results.sum_group_rate.values[0]

    np.testing.assert_allclose(np.asarray(rates)[:, :4], simulated("weights.decay", 0)[:, :4])
    for name, direction in ("weights.decay", np.array(1.0)), ("weights.step", np.array([1, -2])):
        rise = (simulated(name, 1e-6 * direction) - simulated(name, -1e-6 * direction)) @ worth
        slopes = np.tensordot(np.asarray(gradients[name]), direction, direction.ndim)
        np.testing.assert_allclose(slopes, rise / 2e-6, rtol=1e-5)


def interrupted(folder, scheme=START):
    def progress(stage, done, total):
        if stage.startswith("Learning") and done == 35:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        cfjax.tune(SMALL, scheme, **OPTIONS, checkpoint=folder, progress=progress)
    (file,) = folder.iterdir()
    return file


def test_an_interrupted_learning_resumes_to_the_same_weights(tuned, tmp_path):
    interrupted(tmp_path)
    seen = []
    again = cfjax.tune(
        SMALL, START, **OPTIONS, checkpoint=tmp_path, progress=lambda *each: seen.append(each)
    )
    assert next(done for stage, done, _ in seen if stage.startswith("Learning")) == 30
    assert again.steps == tuned.steps
    assert again.curve.equals(tuned.curve)


def test_a_damaged_checkpoint_starts_again_and_changed_code_is_refused(tuned, tmp_path):
    file = interrupted(tmp_path)
    state = dict(np.load(file))
    np.savez(file, **state | {"first_rates": 1.1 * state["first_rates"]})
    with pytest.raises(cfjax.InputError, match="code or the channel model has changed"):
        cfjax.tune(SMALL, START, **OPTIONS, checkpoint=tmp_path)
    file.write_bytes(file.read_bytes()[:-50])
    with pytest.warns(cfjax.CfjaxWarning, match="is damaged"):
        assert cfjax.tune(SMALL, START, **OPTIONS, checkpoint=tmp_path).steps == tuned.steps


def test_weights_that_only_get_worse_are_not_kept(tuned):
    best = tuned.schemes["turned"]
    result = cfjax.tune(SMALL, best, updates=10, learning_rate=1e3, drops=32)
    assert not result.summary.improved and result.steps == tuned.steps


def test_the_command_learns_a_mixture_from_a_start(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    sizes = "base_stations = 4\nbs_antennas = 5\ngroups = 3\ngroup_size = 2\n"
    (tmp_path / "near.toml").write_text(sizes)
    (tmp_path / "far.toml").write_text(f"{sizes}spacing_m = 250\nblock_size = 400")
    (tmp_path / "start.toml").write_text(format_steps({"turned": as_lists(START), "gb": [0.1]}))
    command = ["tune", "near.toml", "far.toml", "--schemes", f"{__name__}:START", "--drops", "32"]
    command += ["--updates", "40", "--learning-rate", "0.03", "--steps", "start.toml"]
    assert main([*command, "--out", "out.toml", "--json"]) == 0
    row = json.loads(capsys.readouterr().out)["schemes"]["turned"]
    assert (np.array(row["gain"]) > 5 * np.array(row["gain_stderr"])).tolist() == [True, True]
    assert row["curve"]["update"] == [0, 10, 20, 30, 40]
    assert set(load_steps("out.toml")) == {"turned", "gb"}
    assert not (tmp_path / "out.toml.checkpoint").exists()
    assert main([*command, "--out", "out.toml", "--overwrite"]) == 0
    assert "turned on far.toml" in capsys.readouterr().out


class Stepped(Turned):
    name, step_settings = "stepped", {"step": 1.0}

    def update(self, station, memory, step):
        return super().update(station, (memory[0] * step, memory[1]), step)[0], memory


class Kinked(Turned):
    def init(self, precoders):
        return self.step + jnp.sqrt(0 * self.decay), 0


class Looping(Turned):
    def init(self, precoders):
        return jax.lax.while_loop(lambda x: abs(x) > 1, lambda x: x / 2, self.step), 0


class Mixed(cfjax.CentralScheme):
    share: jax.Array
    name = "mixed"

    def design(self, knowledge):
        combiners = knowledge.initial_combiners
        matched = knowledge.matched_filter(combiners, knowledge.weights)
        return self.share * matched + (1 - self.share) * knowledge.zero_forcing(combiners, 1.0)


@pytest.mark.thorough
def test_a_scheme_with_both_learns_weights_and_then_steps():
    scheme = Stepped(START.step, START.decay)
    result = cfjax.tune(SMALL, scheme, iterations=3, **OPTIONS | {"updates": 20})
    assert set(result.steps["stepped"]) == {"step", "weights.step", "weights.decay"}
    assert result.summary.gain > 5 * result.summary.gain_stderr
    again = cfjax.simulate(SMALL, scheme, drops=32, steps=result.steps)
    np.testing.assert_array_equal(again.sum_group_rate, result.after.sum_group_rate)


@pytest.mark.thorough
def test_a_central_scheme_learns_too():
    result = cfjax.tune(SMALL, Mixed(np.array(0.6, np.float32)), **OPTIONS)
    assert abs(result.schemes["mixed"].share) < 0.1


@pytest.mark.thorough
@pytest.mark.parametrize(("kind", "reason"), [(Kinked, "not finite"), (Looping, "cannot diff")])
def test_without_a_derivative_it_warns_and_keeps_the_weights(kind, reason):
    with pytest.warns(cfjax.CfjaxWarning, match=f"keeps its weights: .*{reason}"):
        result = cfjax.tune(SMALL, kind(START.step, START.decay), **OPTIONS)
    assert result.steps["turned"] == as_lists(START)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"scenario": []}, "list of scenarios is empty"),
        ({"scenario": [SMALL, 3]}, "At scenario 1: The first argument"),
        ({"scenario": [SMALL, SMALL], "schemes": "gb"}, "steps of gb suit one scenario"),
        ({"schemes": "gb", "learn": "weights"}, "gb has no weights to learn"),
        ({"learn": "wieghts"}, "Did you mean weights"),
        ({"learning_rate": 0}, "learning_rate must be"),
        ({"checkpoint": __file__}, "Cannot write"),
        ({"steps": {"gb-learned": [0.1]}}, "takes no steps"),
        ({"steps": {"gb-learned": {"weights.first": [1, 2]}}}, "another version of it"),
    ],
)
def test_bad_requests_are_refused_before_any_work(arguments, message):
    with pytest.raises(cfjax.InputError, match=message):
        cfjax.tune(
            **{"schemes": "gb-learned"} | arguments, progress=lambda *_: pytest.fail("work began")
        )


def test_lists_keep_every_bit_and_tell_apart_names_that_differ_in_case(tmp_path):
    class Cased(Turned):
        Step: jax.Array
        counts: jax.Array

    draws = np.random.default_rng(0).normal(size=(3, 4, 5))
    fields = (draws[0] + 1j * draws[1]).astype(np.complex64), draws[2], draws[0].astype("f4")
    scheme = Cased(*fields, np.arange(3))
    (path := tmp_path / "steps.toml").write_text(format_steps({"turned": as_lists(scheme)}))
    loaded = from_lists(jax.tree.map(np.zeros_like, scheme), load_steps(path)["turned"])
    for field, read in zip(fields, jax.tree.leaves(loaded), strict=False):
        np.testing.assert_array_equal(read, field, strict=True)
    assert not loaded.counts.any()


def test_the_optimizer_fits_correlated_inputs_better_than_adam(monkeypatch):
    def excess_error():
        random, state = np.random.default_rng(0), {}
        mixing = np.linalg.qr(random.normal(size=(12, 12)))[0] * np.geomspace(1, 0.01, 12)
        miss = random.normal(size=(12, 3))
        for count in range(1, 1001):
            inputs = mixing @ random.normal(size=(12, 8))
            gradient = -inputs @ (inputs.T @ miss + 0.02 * random.normal(size=(8, 3)))
            miss += 0.05 * (1 - count / 1001) * soap.direction("x", gradient, state, count)
        return np.sum((mixing.T @ miss) ** 2)

    own = excess_error()
    monkeypatch.setattr(soap, "_LONGEST_AXIS", 0)
    assert own < excess_error() / 2
