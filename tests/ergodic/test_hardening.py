"""The downlink's ergodic rates against closed forms and literal NumPy."""

import json
from pathlib import Path

import numpy as np
import pytest

import cfjax
from cfjax._src.cli.main import main
from tests.small import thorough

ROOT = Path(__file__).parents[2]
# With noises of 0 dBm, gains are over the noise in mW.
UNITS = {"bs_noise_dbm": 0, "ue_noise_dbm": 0, "pilots": "assigned", "clustering": "pilot"}
B, M, TAU, GROUPS = 9, 3, 2, np.array([0, 0, 1, 2, 2, 2, 3])
UE_MW, BS_MW = np.linspace(50, 150, 7), np.linspace(100, 300, B)
MULTICAST = cfjax.Scenario(
    ue_groups=GROUPS,
    ue_power_dbm=10 * np.log10(UE_MW),
    bs_power_dbm=10 * np.log10(BS_MW),
    base_stations=B,
    ul2_pilot_length=TAU,
    block_size=50,
    **UNITS,
)
MEMBERS = np.eye(4)[GROUPS]
NAMES = ["mr", "l-mmse", "lp-mmse", "mmse", "p-mmse", "p-rzf", "mr-normalized", "mr-max-min"]
NAMES += ["p-mmse+max-min"]


def gaussian(rng, *shape):
    return (rng.normal(size=shape) + 1j * rng.normal(size=shape)) / np.sqrt(2)


RNG = np.random.default_rng(0)
ROOTS = gaussian(RNG, B, 7, M, 2) * 10 ** RNG.uniform(-2.5, -0.5, (B, 7, 1, 1))
COVARIANCES = ROOTS @ ROOTS.conj().swapaxes(2, 3)


@pytest.fixture(scope="module")
def results():
    return cfjax.ergodic(
        MULTICAST, NAMES, covariances=COVARIANCES, setups=12, realizations=500, keep="covariances"
    )


def literal_rates(pilots, serving, draws, rng):
    """Every matrix at its full size, in mW, and the plain mean of each square."""
    channels = np.einsum("bkmr,dbkr->dbkm", ROOTS, gaussian(rng, draws, B, 7, 2))
    noise, sent = gaussian(rng, draws, B, TAU, M), np.sqrt(TAU * UE_MW)
    estimates, errors = np.zeros((draws, B, 4, M), complex), np.zeros((B, 4, M, M), complex)
    for b, g in np.ndindex(B, 4):
        sharing, own = sent * (pilots[GROUPS] == pilots[g]), MEMBERS[:, g]
        heard = np.einsum("dkm,k->dm", channels[:, b], sharing) + noise[:, b, pilots[g]]
        cross = np.tensordot(own * sent, COVARIANCES[b], 1)
        gain = cross @ np.linalg.inv(np.tensordot(sharing**2, COVARIANCES[b], 1) + np.eye(M))
        estimates[:, b, g] = heard @ gain.T
        errors[b, g] = np.tensordot(own, COVARIANCES[b], 1) - gain @ cross
    powers = UE_MW @ MEMBERS / MEMBERS.sum(0)
    gains = np.einsum("bkmm->bk", COVARIANCES).real @ MEMBERS

    def combiner(stations, g, counted, with_errors=True):
        stacked = estimates[:, stations].swapaxes(2, 3).reshape(draws, -1, 4)
        matrix = (stacked * powers * counted) @ stacked.conj().swapaxes(1, 2)
        for place, b in enumerate(stations):
            block = slice(place * M, place * M + M)
            loads = np.tensordot(powers * counted * with_errors, errors[b], 1)
            matrix[:, block, block] += loads + np.eye(M)
        return np.linalg.solve(matrix, stacked[..., g, None]).reshape(draws, -1, M)

    rates = {}
    for name in "mr", "mr-normalized", "l-mmse", "lp-mmse", "mmse", "p-mmse", "p-rzf":
        along = estimates * serving[..., None]
        if name == "mr-normalized":
            along /= np.linalg.norm(estimates, axis=3, keepdims=True)
        for b, g in np.argwhere(serving) if name in ("l-mmse", "lp-mmse") else ():
            along[:, [b], g] = combiner([b], g, serving[b] | (name == "l-mmse"))
        if name in ("mmse", "p-mmse", "p-rzf"):
            for g, stations in enumerate(map(np.flatnonzero, serving.T)):
                counted = serving[stations].any(0) | (name == "mmse")
                along[:, stations, g] = combiner(stations, g, counted, name != "p-rzf")
            shares = (abs(along) ** 2).sum(3).mean(0) / BS_MW[:, None]
            largest = shares.max(0) / shares.sum(0)
            claims = ((gains * serving).sum(0) * largest) ** -0.5
            loads = [(serving[own] @ (claims * largest)).max() for own in serving.T]
            precoders = along * np.sqrt(claims / loads / shares.sum(0))[:, None]
        else:
            claims = np.sqrt(gains) * serving
            shares = BS_MW[:, None] * claims / claims.sum(1, keepdims=True)
            sizes = (abs(along) ** 2).sum(3).mean(0) + ~serving
            precoders = along * np.sqrt(shares / sizes)[..., None]
        responses = np.einsum("dbkm,dbgm->dkg", channels.conj(), precoders)
        signal = (abs(responses.mean(0)) ** 2 * MEMBERS).sum(1)
        rest = (abs(responses) ** 2).mean(0).sum(1) - signal + 1
        rates[name] = (1 - TAU / 50) * np.log2(1 + signal / rest)
    return rates


def test_multicast_rates_agree_with_literal_numpy(results):
    rng, first = np.random.default_rng(1), results.isel(setup=0)
    assert not first.serving.all()
    runs = [literal_rates(first.pilot.values, first.serving.values.T, 500, rng) for _ in range(12)]
    for name in runs[0]:
        expected, found = np.array([run[name] for run in runs]), results.ue_rate.sel(scheme=name)
        stderr = np.sqrt((expected.var(0, ddof=1) + found.values.var(0, ddof=1)) / 12)
        assert (abs(found.values.mean(0) - expected.mean(0)) < 5 * stderr).all(), name
        assert (stderr < 0.05).all()


def test_every_bs_keeps_its_mean_power_limit(results):
    shares = results.bs_power * 1000 / BS_MW[None, None]
    assert shares.max() < 1 + 1e-9
    np.testing.assert_allclose(shares.sel(scheme=["mr", "l-mmse", "mr-normalized"]), 1)


def test_max_min_power_raises_the_worst_rate(results):
    for names in ["mr", "mr-max-min"], ["p-mmse", "p-mmse+max-min"]:
        before, after = results.min_rate.sel(scheme=names)
        assert (after > 1.1 * before).all()
    assert results.converged.all()


@pytest.mark.parametrize("csi", ["pilots", thorough("perfect")])
def test_uncorrelated_maximum_ratio_has_the_textbook_closed_form(csi):
    scenario = cfjax.Scenario(base_stations=4, bs_antennas=5, groups=3, group_size=2, csi=csi)
    found = cfjax.ergodic(scenario, "mr", setups=2).isel(scheme=0, setup=1)
    offsets = found.bs_position_m.values[:, None] - found.ue_position_m.values[None]
    gains = 10 ** ((95 - 48) / 10) * ((offsets**2).sum(2) + 100) ** -1.5
    members = np.repeat(np.eye(3), 2, 0)
    sums = gains @ members
    shares = 1000 * np.sqrt(sums) / np.sqrt(sums).sum(1, keepdims=True)
    quality = 1 / (sums + (csi == "pilots") / (3 * 100))
    signal = (np.sqrt(5 * shares * quality) @ members.T * gains).sum(0) ** 2
    expected = 0.997 * np.log2(1 + signal / (1000 * gains.sum(0) + 1))
    np.testing.assert_allclose(found.ue_rate, expected, 1e-9)


def test_a_ue_without_a_channel_has_no_rate_and_spoils_no_other():
    dead = COVARIANCES * (np.arange(7) != 6)[:, None, None]
    rates = cfjax.ergodic(MULTICAST, NAMES, covariances=dead, realizations=20).ue_rate
    assert (rates[..., 6] == 0).all() and (rates[..., :6] > 0).all()


def test_statistics_plots_and_files_take_the_result(results, tmp_path):
    cfjax.save_results(results, tmp_path / "results.nc")
    again = cfjax.load_results(tmp_path)
    assert again.identical(results)
    summary = cfjax.summarize(again)
    np.testing.assert_allclose(summary.peak_effective_rate, results.sum_group_rate.mean("setup"))
    assert cfjax.compare(again).difference.sel(scheme="mmse", versus="mr") > 0
    assert "hardening" in cfjax.plot(again.sel(scheme="mr")).get_xlabel()
    with pytest.raises(cfjax.InputError, match="no iterations"):
        cfjax.plot(again, "rate")


def test_the_command(tmp_path, capsys):
    words = ["ergodic", "--schemes", "mr", "--setups", "2", "--out", str(tmp_path), "--json"]
    for key in "base_stations=4", "bs_antennas=5", "groups=3", "group_size=2":
        words += ["--set", key]
    assert main(words) == 0
    printed = json.loads(capsys.readouterr().out)["schemes"]["mr"]
    assert printed["ue_rate"] == pytest.approx(cfjax.load_results(tmp_path).ue_rate.mean().item())
    assert {"summary.csv", "ue-cdf.png", "group-cdf.png"} <= {p.name for p in tmp_path.iterdir()}
    assert main([*words, "--seed=1"]) == 2 and "--overwrite" in capsys.readouterr().err
    assert main([*words, "--seed=1", "--overwrite"]) == 0
    assert main(["plot", str(tmp_path)]) == 0 and "percentile" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("keys", "arguments", "message"),
    [
        ({"ue_antennas": 2}, {}, "single-antenna"),
        ({"ageing_correlation": 0.9}, {}, "ageing_correlation cannot apply"),
        ({}, {"link": "uplink"}, "each UE sends its own data"),
        ({"ue_groups": [1, 0]}, {"link": "uplink"}, "UE k is group k"),
        ({}, {"link": "sidelink"}, "Unknown link"),
        ({}, {"bound": "instantaneous"}, "only the hardening bound"),
        ({}, {"schemes": "team-mmse"}, "is a combiner"),
        ({}, {"schemes": "mr+fractional"}, r"takes one of \+max-min, \+sum-rate"),
        ({}, {"schemes": "mr-max-min+sum-rate"}, "takes one of"),
        ({}, {"schemes": "mr+max-min,MR + max_min"}, "given twice"),
        ({}, {"schemes": "mmse+no-lsfd", "link": "uplink"}, r"takes one of \+fractional"),
        ({}, {"schemes": "mr+best", "link": "uplink"}, r"takes \+no-lsfd, and one of"),
        ({}, {"schemes": "mr", "link": "uplink", "bound": "instantaneous"}, "mmse, p-mmse, p-rzf"),
        (
            {"group_size": 1, "rician_k_db": 3},
            {"link": "uplink", "bound": "instantaneous"},
            "errors that are independent",
        ),
        ({"group_size": 1, "rician_k_db": 20}, {"covariances": COVARIANCES}, "none so strong"),
        ({}, {"channels": np.ones((1, 2, 3, 2, 1), complex)}, "need the channels' statistics"),
        ({}, {"channels": "gains.csv", "covariances": COVARIANCES}, "Keep one"),
        ({"pilots": "random"}, {}, "orthogonal pilots"),
        ({"block_size": 8}, {}, "fill the block"),
        ({}, {"schemes": "gb"}, "Unknown ergodic scheme"),
        ({}, {"realizations": 1}, "realizations must"),
        ({}, {"covariances": COVARIANCES.transpose(2, 3, 0, 1)}, "transpose"),
        ({}, {"covariances": -COVARIANCES}, "not positive semidefinite"),
        ({}, {"covariances": 1j * COVARIANCES}, "not Hermitian"),
        ({}, {"covariances": np.nan * COVARIANCES}, "NaN"),
        ({}, {"covariances": COVARIANCES}, "7 UEs"),
    ],
)
def test_bad_input(keys, arguments, message):
    with pytest.raises(cfjax.InputError, match=message):
        cfjax.ergodic(cfjax.Scenario(**keys), **arguments)


def test_the_books_scenario_file_loads():
    scenario = cfjax.load_scenario(ROOT / "examples" / "cell-free-book.toml")
    assert (scenario.base_stations, scenario.users, scenario.ul2_pilot_length) == (100, 40, 10)
