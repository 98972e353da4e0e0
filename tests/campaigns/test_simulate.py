"""What a result may depend on, and what it may not."""

import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import cfjax
from cfjax._src.runtime import compilation
from tests.imported.writers import FORMATS, LAYOUTS, random_channels, save
from tests.small import MUNICH, SMALL, STEPS, thorough


def run(scenario=SMALL, schemes="gb", **options):
    return cfjax.simulate(scenario, schemes, **{"drops": 20, "steps": STEPS} | options)


def test_a_drop_depends_on_the_seed_and_its_index_alone():
    options = {"precision": "double", "iterations": 8}
    whole = run(schemes=["local-mf", "gb"], drops=40, **options).sum_group_rate
    for other in run(drops=3, **options), run(batch_size=3, **options), run(precision="double"):
        expected, found = xr.align(whole, other.sum_group_rate)
        assert found.size >= 3 * 8
        np.testing.assert_allclose(found, expected, rtol=1e-9)
    assert len(np.unique(whole[1, :, -1])) == 40
    assert not np.isin(run(seed=2**40, **options).sum_group_rate, whole).any()


def test_all_schemes_see_the_same_drops():
    first = run(schemes=["local-mf", "gb"], iterations=1).sum_group_rate.values
    np.testing.assert_allclose(first[1], first[0], rtol=1e-4)


@pytest.mark.parametrize("given", [False, thorough(True)], ids=["drawn", "given"])
def test_a_one_shot_scheme_alone_gives_what_it_gives_beside_another(given):
    # Alone, it runs a program of its own.
    scenario = SMALL.replace(cluster_size=2) if given else SMALL
    options = {"keep": "precoders,combiners,channels", "precision": "double", "iterations": 3}
    if given:
        options["channels"] = run(schemes="rzf", **options).channels.values[::-1]
    alone, beside = (run(scenario, schemes, **options) for schemes in ("rzf", "rzf,local-mf"))
    assert ("serving" in alone) == given == ("ue_position_m" not in alone)
    xr.testing.assert_allclose(alone, beside.sel(scheme=["rzf"]), rtol=1e-8, atol=0)
    unkept = run(scenario, "rzf", **options | {"keep": ()})
    xr.testing.assert_allclose(unkept.ue_rate, alone.ue_rate, rtol=1e-8)


def test_powers_steps_seeds_and_counts_compile_nothing(monkeypatch):
    before = run().sum_group_rate
    monkeypatch.setattr(
        compilation.Executable, "__init__", lambda *_: pytest.fail("It compiled again.")
    )
    changed = SMALL.replace(bs_power_dbm=3, ue_noise_dbm=-80, ue_weights=[2] * 6, spacing_m=50)
    after = run(changed, seed=5, steps={"gb": [0.1] * 9}, drops=7, iterations=11).sum_group_rate
    assert after[0, 0, 0] != before[0, 0, 0]
    run(steps=None)


@pytest.mark.parametrize(
    "scheme",
    ["gb", *map(thorough, ["br", "centralized", "local-mf", "local-mmse", "br-gs", "gb-residual"])],
)
def test_single_and_double_precision_agree(scheme):
    for power in -10, 10, 30, 50:
        single, double = (
            run(SMALL.replace(bs_power_dbm=power), scheme, drops=64, iterations=6, precision=each)
            for each in ("single", "double")
        )
        means = [results.sum_group_rate.mean("drop") for results in (single, double)]
        np.testing.assert_allclose(*means, rtol=0.005)
        assert single.finite.all()


def test_an_snr_beyond_single_precision_is_warned_of():
    with pytest.warns(cfjax.CfjaxWarning, match="SNR of 152 dB.*double"):
        run(SMALL.replace(ue_noise_dbm=-200))


def test_shifting_all_powers_and_noises_changes_nothing():
    keys = "bs_power_dbm", "ue_power_dbm", "bs_noise_dbm", "ue_noise_dbm"
    shifted = SMALL.replace(**{key: getattr(SMALL, key) - 130 for key in keys})
    xr.testing.assert_allclose(run(shifted, "br,gb"), run(SMALL, "br,gb"), rtol=1e-5)


@pytest.mark.parametrize(
    "sizes",
    [
        {"groups": 1, "group_size": 1, "ue_antennas": 1, "bs_antennas": 1, "base_stations": 1},
        thorough(
            {"groups": 1, "group_size": 2, "ue_antennas": 4, "bs_antennas": 3, "base_stations": 1}
        ),
    ],
    ids=["all-ones", "N=4"],
)
def test_the_smallest_networks(sizes):
    results = run(cfjax.Scenario(**sizes), ["br", "gb"])
    assert results.finite.all() and (results.sum_group_rate > 0).all()


def test_default_steps_are_saved_and_ignore_the_drops_and_the_other_schemes():
    first = run(steps=None, drops=2)
    second = run(schemes=["gb-residual", "gb"], steps=None, drops=30)
    steps = json.loads(first.attrs["steps"])
    assert steps["gb"] == json.loads(second.attrs["steps"])["gb"]
    assert steps["gb"]["step"] == sorted(steps["gb"]["step"], reverse=True)
    xr.testing.assert_equal(run(steps=steps, drops=2), first)


def test_default_steps_follow_the_scale_of_the_weights():
    plain, heavy = (run(SMALL.replace(ue_weights=[w] * 6), steps=None) for w in (1, 1000))
    means = [results.sum_group_rate.mean("drop") for results in (plain, heavy)]
    np.testing.assert_allclose(*means, rtol=0.01)


def test_kept_channels_give_the_same_result_when_passed_back():
    drawn = run(keep="channels", precision="double", iterations=5)
    given = run(channels=drawn.channels.values, precision="double", iterations=5)
    np.testing.assert_allclose(given.sum_group_rate, drawn.sum_group_rate, rtol=1e-9)


def test_further_drops_reuse_the_channels_with_fresh_noise():
    results = run(channels=random_channels((2, 4, 6, 5, 2)), drops=4, keep="channels")
    np.testing.assert_array_equal(results.channels[2:], results.channels[:2])
    assert len(np.unique(results.sum_group_rate[0, :, -1])) == 4


@pytest.mark.parametrize("layout", LAYOUTS)
def test_returned_precoders_work_on_the_users_own_downlink(layout, tmp_path):
    """Rates cannot tell a channel from its conjugate, but precoders can."""
    native = random_channels((2, 4, 6, 5, 1))
    scenario = SMALL.replace(ue_antennas=1)
    expected = run(scenario, channels=native, drops=2, iterations=4).sum_group_rate
    for file_format in FORMATS:
        (folder := tmp_path / file_format).mkdir()
        source = cfjax.open_channels(**save(native, folder, layout, file_format))
        results = run(scenario, channels=source, drops=2, iterations=4, keep="precoders")
        np.testing.assert_allclose(results.sum_group_rate, expected, rtol=1e-3)
    downlink = native[..., 0].conj()
    gains = abs(np.einsum("dbkm,dbgm->dkg", downlink, results.precoders[0].values)) ** 2
    own = gains[:, range(6), scenario.group_of_ue]
    sinr = own / (gains.sum(2) - own + 10 ** ((scenario.ue_noise_dbm - 30) / 10))
    np.testing.assert_allclose(results.ue_rate[0], np.log2(1 + sinr), rtol=1e-3, atol=1e-4)


@pytest.mark.skipif(not MUNICH.exists(), reason="The ray-traced sample is not beside the checkout.")
def test_ray_traced_channels_with_silent_ues():
    channels = cfjax.open_channels(MUNICH, layout="sionna")
    with pytest.warns(cfjax.CfjaxWarning, match="4 UEs of 24 can hear no BS"):
        results = run(cfjax.Scenario(groups=6), "gb", channels=channels)
    assert results.finite.all()
    silent = np.flatnonzero(~np.load(MUNICH).any((1, 2, 3, 4, 5)))
    expected = ~np.isin(range(6), silent // 4)
    assert ((results.group_rate > 0) == expected).all()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"scenario": "gb"}, "must be a cfjax.Scenario"),
        ({"schemes": "gb-residul"}, "Did you mean gb-residual"),
        ({"schemes": ["gb", "GB"]}, "given twice"),
        ({"schemes": []}, "No scheme"),
        ({"drops": 0}, "drops must be a whole number"),
        ({"drops": 10**8, "iterations": 1000}, "GB of memory"),
        ({"iterations": 2.5}, "iterations must be"),
        ({"seed": -1}, "seed must be"),
        ({"batch_size": 0}, "batch_size must be"),
        ({"precision": "half"}, "single, double"),
        ({"steps": {"local-mf": [0.1]}}, "takes no steps"),
        ({"steps": {"gb": {"momentum": [0.1]}}}, "setting of gb"),
        ({"keep": "everything"}, "precoders"),
    ],
)
def test_bad_requests(options, message):
    with pytest.raises(cfjax.InputError, match=message):
        run(**options)


def test_importing_and_simulating_change_no_setting_of_jax():
    program = """
import sys, cfjax
cfjax.Scenario()
assert "jax" not in sys.modules
import jax
before = dict(jax.config.values)
for name in cfjax.__all__:
    getattr(cfjax, name)
from cfjax._src.runtime import compilation
from tests.small import SMALL
compilation._CPU_OPTIONS["xla_backend_optimization_level"] = 0  # As the other tests compiled it.
cfjax.simulate(SMALL, "local-mf", drops=1, precision="double")
assert {name: jax.config.values[name] for name in before} == before
"""
    subprocess.run([sys.executable, "-c", program], check=True, cwd=Path(__file__).parents[2])


def test_a_family_in_one_program_gives_each_members_own_result():
    family, settings = ["gb-residual", "local-mf", "gb"], {"drops": 16, "iterations": 6}
    settings["steps"] = STEPS | {"gb-residual": {"step": [0.3], "momentum": [0.2]}}
    together = cfjax.simulate(SMALL, family, **settings).sum_group_rate
    for name in family:
        alone = cfjax.simulate(SMALL, name, **settings).sum_group_rate
        np.testing.assert_allclose(together.sel(scheme=[name]), alone, rtol=1e-3)
