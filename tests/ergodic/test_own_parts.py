"""Users' own ergodic schemes and statistics."""

import json

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.io import savemat

import cfjax
from cfjax._src.cli.main import main
from tests.stored.with_own_code import BOOK

SOURCE = """
import cfjax

class Mine(cfjax.ErgodicScheme):
    name, base = "mine", "mr"

    def powers(self, setup, bound):
        return setup.ue_limits * {}
"""
SIZES = [f"--set={key}" for key in ("base_stations=4", "bs_antennas=2", "groups=3", "group_size=1")]
GAINS = 10 ** np.random.default_rng(0).uniform(-12, -9, (2, 4, 3))


def uplink(schemes, **keywords):
    return cfjax.ergodic(BOOK, schemes, **{"link": "uplink", "setups": 2} | keywords)


def test_the_command_runs_a_file_and_refuses_its_folder_after_an_edit(tmp_path, capsys):
    file, out = tmp_path / "mine.py", f"--out={tmp_path / 'out'}"
    words = ["ergodic", "--link=uplink", f"--schemes=mr,{file}:Mine", "--setups=2", "--json", out]
    file.write_text(SOURCE.format(3))  # Above the limit, so that it ends at full power.
    assert main(words + SIZES) == 0
    printed = json.loads(capsys.readouterr().out)["schemes"]
    assert printed["mine"] == pytest.approx(printed["mr"])
    file.write_text(SOURCE.format(0.5))
    assert main(words + SIZES) == 2 and "of mine have changed" in capsys.readouterr().err


@pytest.mark.thorough
def test_a_changed_callback_is_found_by_computing_a_setup_again(tmp_path):
    shares = np.ones(3)

    class Outside(cfjax.ErgodicScheme):
        name, base = "outside", "mr+no-lsfd"

        def powers(self, setup, bound):
            like = setup.ue_limits
            return jax.pure_callback(
                lambda x: shares.astype("f") * x,
                like.astype("f"),
                like.astype("f"),
                vmap_method="sequential",
            )

    uplink(Outside(), out=tmp_path)
    assert uplink(Outside(), out=tmp_path, setups=3).sizes["setup"] == 3
    shares[0] = 0.9
    with pytest.raises(cfjax.InputError, match="does not reproduce drop 0"):
        uplink(Outside(), out=tmp_path, setups=4)


@pytest.mark.thorough
def test_a_local_direction_sees_one_bs_and_gives_the_built_in_rates():
    class Local(cfjax.ErgodicScheme):
        name, base = "local", "l-mmse"

        def prepare(self, setup):
            return jnp.einsum("k,bkmn->mn", setup.ue_powers, setup.error_covariances) + jnp.eye(2)

        def direction(self, setup, estimates, prepared):
            (own,) = estimates
            return jnp.linalg.solve((own * setup.ue_powers) @ own.conj().T + prepared, own)[None]

    own, built_in = uplink([Local(), "l-mmse"], realizations=21).ue_rate
    np.testing.assert_allclose(own, built_in, 1e-9)


@pytest.mark.parametrize(
    ("members", "message"),
    [
        ({"powers": lambda self, setup, bound: setup.gains}, r"shape \(3,\)"),
        ({"powers": lambda self, setup, bound: float(setup.gains[0, 0])}, "needs the value"),
        ({"direction": lambda self, setup, estimates, _: estimates[0]}, r"shape \(1, 2, 3\)"),
        ({"power": lambda self, setup, bound: 1}, "Did you mean powers"),
        ({"name": "mr+max-min"}, "name of a built-in"),
        ({"base": "zf"}, "Unknown ergodic scheme"),
    ],
)
def test_mistakes_in_a_scheme(members, message):
    with pytest.raises(cfjax.InputError, match=message):
        uplink(type("Wrong", (cfjax.ErgodicScheme,), {"name": "wrong", "base": "mr"} | members)())


def test_gains_and_the_books_covariances_give_the_same_rates(tmp_path, capsys):
    matrices = GAINS[0, :, :, None, None] * np.eye(2)
    savemat(tmp_path / "book.mat", {"R": 10**9.5 * matrices.transpose(2, 3, 0, 1)})
    np.savetxt(tmp_path / "gains.csv", 10 * np.log10(GAINS[0].T), delimiter=",")
    found = []
    for words in (
        [f"--channels={tmp_path / 'gains.csv'}", "--layout=gains-db:ue,bs"],
        [
            f"--covariances={tmp_path / 'book.mat'}:R",
            "--set=bs_noise_dbm=0",
            "--set=ue_noise_dbm=0",
        ],
    ):
        assert main(["ergodic", "--link=uplink", "--schemes=mr", "--json", *SIZES, *words]) == 0
        found.append(json.loads(capsys.readouterr().out)["schemes"]["mr"]["ue_rate"])
    both = uplink("mr", channels=cfjax.open_channels(GAINS, layout="gains:drop,bs,ue"), setups=None)
    assert both.sizes["setup"] == 2
    np.testing.assert_allclose(found, both.ue_rate[0, 0].mean(), 1e-9)


@pytest.mark.thorough
def test_a_model_of_gains_counts_as_code(tmp_path):
    def model(scale):
        return cfjax.ChannelModel(gains=lambda key: scale * jnp.asarray(GAINS[0]))

    found = uplink("mr", channels=model(1), out=tmp_path).ue_rate
    given = uplink("mr", channels=cfjax.open_channels(GAINS[0], layout="gains:bs,ue")).ue_rate
    np.testing.assert_allclose(found, given, 1e-9)
    with pytest.raises(cfjax.InputError, match="the channel model have changed"):
        uplink("mr", channels=model(1.1), out=tmp_path)
