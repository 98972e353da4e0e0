"""`alignment` against the paper's gradient, written out in NumPy."""

import json

import jax.numpy as jnp
import numpy as np
import pytest
from matplotlib.figure import Figure

import cfjax
from cfjax._src.cli.main import main
from tests.small import SMALL

TURN = 0.3
SETTINGS = {"drops": 4, "iterations": 5}


class Turned(cfjax.Scheme):
    """GB's move, turned in the complex plane. Its cosine is that of the angle."""

    name, uplink, step_range = "turned", ("ul2-ul3",), None

    def update(self, station, memory, step):
        return station.precoders + 0.2 * np.exp(1j * TURN) * station.estimates["ul2-ul3"], memory


def test_without_noise_gb_has_a_cosine_of_1_and_it_is_plotted():
    scenario = SMALL.replace(csi="perfect")
    found = cfjax.alignment(scenario, "gb", steps={"gb": 0.1})
    assert found.cosine.dims == ("scheme", "drop", "iteration")
    assert found.bs_cosine.shape == (1, 32, 30, 4)
    np.testing.assert_allclose(found.cosine, 1, atol=1e-12)
    np.testing.assert_allclose(found.bs_cosine, 1, atol=1e-12)
    found["bs_cosine"][0, :16, :, 2], found["cosine"][0, :16] = 0.5, np.nan
    for kind, mean in (None, 1), ("bs-alignment", 0.75):
        (line,) = cfjax.plot(found, kind, Figure().add_subplot()).lines
        np.testing.assert_allclose(line.get_ydata(), np.full(30, mean))


def test_a_run_to_the_peaks_has_cosines_as_far_as_each_scheme_ran():
    scenario = SMALL.replace(csi="perfect")
    found = cfjax.alignment(scenario, ["gb", "local-mf"], steps={"gb": 0.1}, iterations="peak")
    ran = found.iteration <= found.last_iteration
    assert not ran.all()
    assert (found.cosine.notnull() == ran).all()
    np.testing.assert_allclose(found.cosine.sel(scheme="gb").min(), 1, atol=1e-12)


def test_with_noise_the_cosines_are_those_of_the_literal_gradient():
    """Steps this short stay within the power limit once the BSs have backed off."""

    class Shrinking(cfjax.Scheme):
        name, uplink, step_range = "shrinking", ("ul2-ul3",), None

        def update(self, station, memory, step):
            descent = cfjax.normalized(station.estimates["ul2-ul3"])
            return 0.8 * station.precoders + 0.1 * descent, memory

    weights = np.array([1, 2, 3, 1, 0.5, 2])
    scenario = SMALL.replace(ue_weights=weights, ue_power_dbm=0)
    found = cfjax.alignment(scenario, Shrinking(), **SETTINGS)
    before, after = (
        cfjax.simulate(
            scenario,
            Shrinking(),
            drops=4,
            iterations=count,
            precision="double",
            keep="precoders,combiners,channels",
        ).isel(scheme=0)
        for count in (3, 4)
    )
    paths = np.einsum("dbkmn,dkn->dbkm", before.channels, before.combiners)
    errors = np.einsum("dbkm,dbgm->dkg", paths.conj(), before.precoders) - np.eye(3).repeat(2, 0)
    descent = -np.einsum("k,dbkm,dkg->dbgm", weights, paths, errors)
    move = (after.precoders - before.precoders).values
    for name, axes in {"cosine": (1, 2, 3), "bs_cosine": (2, 3)}.items():
        norms = np.sqrt((abs(move) ** 2).sum(axes) * (abs(descent) ** 2).sum(axes))
        expected = (move.conj() * descent).real.sum(axes) / norms
        np.testing.assert_allclose(found[name].sel(scheme="shrinking", iteration=4), expected)


@pytest.mark.thorough
def test_it_follows_clusters_powers_an_edit_and_the_objective(monkeypatch):
    powers = {"bs_power_dbm": [30, 20, 25, 33], "ue_weights": [1, 2, 3, 1, 0.5, 2]}
    scenario = SMALL.replace(csi="perfect", cluster_size=3, **powers)
    found = cfjax.alignment(scenario, Turned(), **SETTINGS)
    np.testing.assert_allclose(found.cosine[..., 1:], np.cos(0.3))
    monkeypatch.setitem(globals(), "TURN", 1.0)
    found = cfjax.alignment(
        scenario, Turned(), objective=lambda *link: -1e-200 * cfjax.sum_mse(*link), **SETTINGS
    )
    np.testing.assert_allclose(found.cosine[..., 1:], -np.cos(1.0))


@pytest.mark.thorough
def test_an_ageing_channel_is_that_of_the_same_uplink():
    class Matching(cfjax.Scheme):
        name, uplink, step_range = "matching", ("ul2",), None

        def update(self, station, memory, step):
            return station.precoders + station.group_channels, memory

    def signal(scenario, channel, precoders, combiners):
        own = precoders[:, np.array(scenario.group_of_ue)]
        return -jnp.einsum("bkmn,kn,bkm->", channel, combiners, own.conj()).real

    scenario = SMALL.replace(csi="perfect", ageing_correlation=0.5)
    found = cfjax.alignment(scenario, Matching(), objective=signal, **SETTINGS)
    np.testing.assert_allclose(found.bs_cosine, 1)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"schemes": "rzf"}, "centralized design"),
        ({"objective": "sum_mse"}, "must be a function"),
        ({"objective": cfjax.mse}, r"shape \(\)"),
        ({"drops": 0}, "drops must be"),
    ],
)
def test_bad_input_is_explained(arguments, message):
    with pytest.raises(cfjax.InputError, match=message):
        cfjax.alignment(SMALL, **{"schemes": "local-mf"} | arguments)


@pytest.mark.filterwarnings("error")
def test_training_combiners_of_another_scale_get_a_warning():
    with pytest.raises(cfjax.CfjaxWarning, match="gb-learned trains with other combiners"):
        cfjax.alignment(SMALL, "gb-learned")


def test_the_command_measures_the_named_schemes_alone(tmp_path, capsys):
    (steps := tmp_path / "steps.toml").write_text("gb = [0.1]")
    keys = "base_stations=4", "bs_antennas=5", "groups=3", "group_size=2", "csi=perfect"
    words = ["verify", "--steps", str(steps), *(f"--set={key}" for key in keys)]
    assert main(words) == 2
    assert "only to --schemes" in capsys.readouterr().err
    assert main([*words, "--schemes", "gb"]) == 0
    assert "1.0000 ± 0.0000" in capsys.readouterr().out
    assert main([*words, "--schemes", "gb", "--json"]) == 0
    document = json.loads(capsys.readouterr().out)
    assert document["checks"] == []
    assert document["alignment"][0]["worst_bs_cosine"] == pytest.approx([1] * 30)
