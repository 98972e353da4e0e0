"""A checkpoint notices a change in a user's scheme or optimizer."""

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest

import cfjax
from cfjax._src.runtime import compilation
from cfjax._src.runtime.identity import PARTIAL
from cfjax._src.studies.planning import plan
from cfjax._src.studies.programs import Programs
from cfjax._src.studies.simulation_job import SimulationJob
from tests.campaigns.runs import contents, interrupt, run
from tests.small import SMALL, thorough


def code(schemes="gb", **keywords):
    job = SimulationJob(plan(SMALL, schemes, iterations=6, **keywords))
    return job.code(job.names[0])


def own(factor=1.0, gains=(1.0,) * 15):
    class Own(cfjax.Scheme):
        table: np.ndarray
        name = "own"
        uplink = ("ul2",)

        def update(self, station, memory, step):
            return station.precoders + factor * step * self.table * station.estimates["ul2"], memory

    return Own(np.reshape(gains, (3, 5)))


def adam(rate=0.02, change_at=3):
    schedule = optax.piecewise_constant_schedule(rate, {change_at: 0.5})
    return cfjax.with_optimizer("gb", optax.adam(schedule), name="own")


@pytest.mark.parametrize(
    ("make", "changes"),
    [
        (own, [{"factor": 1.01}, {"gains": (1.0,) * 14 + (1.1,)}]),
        thorough(adam, [{"rate": 0.021}, {"change_at": 4}]),
    ],
)
def test_changes_are_found_in_this_release_and_across_releases(
    make, changes, tmp_path, monkeypatch
):
    def resumed(**change):
        return run(16, schemes=[make(**change)], steps={"own": 0.3}, out=tmp_path)

    first, before = resumed(), contents(tmp_path)
    for way in r"\. It stays", ", since today's code does not reproduce":
        for change in changes:
            with pytest.raises(cfjax.InputError, match=f"parameters of own have changed{way}"):
                resumed(**change)
        assert contents(tmp_path) == before
        assert resumed().equals(first)
        monkeypatch.setattr("cfjax._src.campaigns.same_code.installation", lambda: "later")
        monkeypatch.setattr(SimulationJob, "code", lambda *_: {"own": "traced otherwise"})


def test_steps_that_were_searched_for_other_code_do_not_outlive_it(tmp_path, monkeypatch):
    run(16, schemes="local-mf", steps=None, out=tmp_path)
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(SimulationJob, "compute", lambda *_: interrupt())
        run(16, schemes=[own()], steps=None, out=tmp_path)
    changed = {"schemes": [own(gains=(3.0,) * 15)], "steps": None}
    assert run(16, out=tmp_path, **changed).attrs["steps"] == run(16, **changed).attrs["steps"]


def test_an_unchanged_scheme_is_neither_compiled_nor_searched_again(monkeypatch):
    first = run(16, schemes=[own()], steps=None)
    monkeypatch.setattr(compilation.Executable, "__init__", lambda *_: pytest.fail("compiled"))
    monkeypatch.setattr(Programs, "rates", lambda *_: pytest.fail("searched"))
    assert run(16, schemes=[own()], steps=None).equals(first)


def test_a_faulty_scheme_is_explained_before_the_folder_is_touched(tmp_path):
    class Faulty(cfjax.Scheme):
        name = "faulty"
        uplink = ("ul2",)

        def update(self, station, memory, step):
            return jnp.zeros(7)

    with pytest.raises(cfjax.InputError, match=r"\(precoders, memory\)"):
        run(schemes=[Faulty()], steps=None, out=tmp_path / "run")
    assert not list(tmp_path.iterdir())


def with_ue_rule(factor=1.0):
    class Own(cfjax.Scheme):
        name, uplink = "own", ("ul2",)

        def update(self, station, memory, step):
            return station.group_channels, memory

        def ue_data_combiner(self, terminal, memory):
            return terminal.regularized_combiner(1000 * factor)

    return {"schemes": [Own()]}


def with_design(factor=1.0):
    class Own(cfjax.CentralScheme):
        name = "own"

        def design(self, knowledge):
            return factor * knowledge.membership @ knowledge.channel[..., 0]

    return {"schemes": [Own()]}


def with_ue_memory(factor=1.0):
    class Own(cfjax.Scheme):
        name, uplink = "own", ("ul2",)

        def update(self, station, memory, step):
            return station.group_channels, memory

        def ue_init(self, terminal):
            return 1.0

        def ue_update(self, terminal, memory):
            return memory * terminal.combiner, factor * memory

    return {"schemes": [Own()]}


def with_state(factor=1.0):
    class Own(cfjax.CentralScheme):
        name = "own"

        def init(self, knowledge):
            return 1.0

        def update(self, knowledge, precoders, step):
            return precoders + step, factor * step

    return {"schemes": [Own()]}


def with_unicast_metric(factor=1.0):
    def own(scenario, channel, precoders, combiners):
        return factor * jnp.einsum("bkmn,bkm->k", channel.conj(), precoders)

    return {"schemes": "gb-unicast", "metrics": {"own": own}}


def with_channels(factor=1.0):
    return {"channels": lambda key: factor * 1e-5 * jax.random.normal(key, (4, 6, 5, 2), complex)}


def with_metric(factor=1.0):
    return {"metrics": {"own": lambda *link: factor * cfjax.sum_mse(*link)}}


@pytest.mark.parametrize(
    "make",
    [
        with_ue_rule,
        with_ue_memory,
        with_state,
        with_unicast_metric,
        with_design,
        with_channels,
        with_metric,
    ],
)
def test_any_changed_function_has_another_digest(make):
    current, same, changed = (code(**given) for given in (make(), make(), make(2.0)))
    assert current == same and not any(each.endswith(PARTIAL) for each in current.values())
    assert len(current) == 1 and changed.keys() == current.keys() and changed != current


@pytest.mark.parametrize("make", [with_channels, with_metric])
def test_a_model_or_a_metric_makes_another_experiment(make, tmp_path):
    run(16, schemes="local-mf", out=tmp_path)
    with pytest.raises(cfjax.InputError, match=r"the (channel model|metric own) is only here"):
        run(16, schemes="local-mf", out=tmp_path, **make())


class Watcher(cfjax.CentralScheme):
    name: str

    def design(self, knowledge):
        return knowledge.membership @ knowledge.channel[..., 0]


@pytest.mark.parametrize("make", [with_channels, with_metric])
@pytest.mark.thorough
def test_a_scheme_joins_only_with_the_folders_model_and_metrics(make, tmp_path, monkeypatch):
    def joined(name, factor=1.0, out=tmp_path / "built-in"):
        return run(4, schemes=name if name == "rzf" else Watcher(name), out=out, **make(factor))

    joined("rzf")
    joined("first", out=tmp_path / "own")
    with pytest.raises(cfjax.InputError, match=r"(model|metric own) have changed\. It stays"):
        joined("second", 2.0, out=tmp_path / "own")
    # After an upgrade only a replay can tell, and it needs the stored scheme.
    monkeypatch.setattr("cfjax._src.campaigns.same_code.installation", lambda: "later")
    with pytest.raises(cfjax.InputError, match="have changed, since today's code does not"):
        joined("second", 2.0)
    with pytest.raises(cfjax.InputError, match="Name the folder's scheme first too"):
        joined("second", 2.0, out=tmp_path / "own")
    joined("second")
    assert cfjax.load_results(tmp_path / "built-in").scheme.values.tolist() == ["rzf", "second"]


def fading_away(ratio):
    class Own(Watcher):
        def update(self, knowledge, precoders, state):
            return precoders / (1 + 1e-6 * ratio**knowledge.iteration), state

    return Own("own")


def test_a_replay_finds_a_change_that_sets_in_gradually(tmp_path, monkeypatch):
    run(4, schemes=fading_away(2.0), out=tmp_path)
    monkeypatch.setattr("cfjax._src.campaigns.same_code.installation", lambda: "later")
    with pytest.raises(cfjax.InputError, match="does not reproduce drop"):
        run(4, schemes=fading_away(7.0), out=tmp_path)


@pytest.mark.thorough
def test_a_replay_allows_for_a_metric_that_is_all_rounding(tmp_path, monkeypatch):
    def rounding(order):
        def metric(scenario, channel, precoders, combiners):
            entries = channel.real.ravel()
            return entries[::order].cumsum()[-1] - entries.sum()

        return {"schemes": "rzf", "metrics": {"own": metric}}

    first = run(4, out=tmp_path, **rounding(1))
    assert not np.allclose(first.own, run(4, **rounding(-1)).own, rtol=0.1, atol=0)
    monkeypatch.setattr("cfjax._src.campaigns.same_code.installation", lambda: "later")
    with pytest.warns(cfjax.CfjaxWarning, match="traces otherwise"):
        assert run(4, out=tmp_path, **rounding(-1)).equals(first)
