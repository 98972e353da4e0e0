"""The uplink and Rician fading against a NumPy simulation that sends every pilot symbol."""

import numpy as np
import pytest
from scipy.linalg import block_diag, dft

import cfjax
from tests.ergodic.test_hardening import gaussian
from tests.small import thorough

B, K, M, TAU, RUNS, DRAWS = 4, 3, 2, 2, 12, 1000
STATIONS = np.array([[0, 0], [120, 10], [10, 150], [140, 160]])
USERS = np.array([[20, 30], [100, 120], [110, 40]])
WATTS, CLUSTERS = (
    np.array([0.1, 0.02, 0.05]),
    np.array([[1, 0, 1], [1, 0, 1], [0, 1, 1], [0, 1, 0]]),
)
SCENARIO = cfjax.Scenario(
    **{"bs_positions_m": STATIONS, "ue_positions_m": USERS, "group_size": 1, "bs_antennas": M},
    **{"ue_power_dbm": 10 * np.log10(WATTS) + 30, "bs_power_dbm": [20, 30, 25, 33]},
    **{"pilots": "reused", "ul2_pilot_length": TAU, "clusters": CLUSTERS, "block_size": 50},
    **{"bs_noise_dbm": -90, "ue_noise_dbm": -85},
)
OFFSETS = USERS[None] - STATIONS[:, None]
GAINS = 10 ** (-4.8 + 12) * ((OFFSETS**2).sum(2) + 100) ** -1.5
"""Over the BSs' noise in W."""


def adjoint(matrices):
    return matrices.conj().swapaxes(-1, -2)


def trained(rng, k_factor):
    """Channels and estimates (draw, BS, antenna, UE), and the errors' covariances."""
    sines = OFFSETS[..., 1] / np.linalg.norm(OFFSETS, axis=2)
    direct = np.exp(1j * np.pi * sines[..., None] * np.arange(M)) * np.sqrt(k_factor)
    phases = np.exp(2j * np.pi * rng.uniform(size=(DRAWS, B, K, 1)))
    shares = GAINS[..., None] / (1 + k_factor)
    channels = np.sqrt(shares) * (direct * phases + gaussian(rng, DRAWS, B, K, M))
    covariances = shares[..., None] * (direct[..., None] * direct[:, :, None].conj() + np.eye(M))
    sent = dft(TAU)[:, np.arange(K) % TAU] * np.sqrt(WATTS)
    heard = np.einsum("tk,dbkm->dbtm", sent, channels) + gaussian(rng, DRAWS, B, TAU, M)
    mixing, estimates, errors = np.kron(sent, np.eye(M)), [], []
    for b in range(B):
        prior = block_diag(*covariances[b])
        gain = (
            prior
            @ adjoint(mixing)
            @ np.linalg.inv(mixing @ prior @ adjoint(mixing) + np.eye(TAU * M))
        )
        estimates.append((heard[:, b].reshape(DRAWS, -1) @ gain.T).reshape(DRAWS, K, M))
        errors.append(np.einsum("kmkn->kmn", (prior - gain @ mixing @ prior).reshape(K, M, K, M)))
    return channels.swapaxes(2, 3), np.stack(estimates, 1).swapaxes(2, 3), np.array(errors)


def combiners(name, estimates, errors, powers):
    def mmse(stations, counted):
        stacked = estimates[:, stations].reshape(DRAWS, -1, K)
        floor = block_diag(*np.einsum("k,bkmn->bmn", powers * counted, errors[stations]))
        matrix = (stacked * powers * counted) @ adjoint(stacked) + floor + np.eye(len(floor))
        return np.linalg.solve(matrix, stacked).reshape(DRAWS, -1, M, K)

    along, identity = estimates.copy(), np.eye(K)
    if name == "p-mmse":
        for k, own in enumerate(map(np.flatnonzero, CLUSTERS.T)):
            along[:, own, :, k] = mmse(own, CLUSTERS[own].any(0))[..., k].swapaxes(0, 1)
    elif name != "mr":
        counted = CLUSTERS if name == "lp-mmse" else np.ones((B, K))
        along = np.concatenate([mmse([b], counted[b]) for b in range(B)], 1) * np.sqrt(powers)
    responses = adjoint(estimates * np.sqrt(powers)) @ along
    if name == "team-mmse":
        for k, own in enumerate(map(np.flatnonzero, CLUSTERS.T)):
            rows = [[identity if b == j else responses[:, j].mean(0) for j in own] for b in own]
            mixes = np.linalg.solve(np.block(rows), np.tile(identity[k], len(own))).reshape(-1, K)
            estimates[:, own, :, k] = np.einsum("dbmi,bi->bdm", along[:, own], mixes)
        along = estimates
    if name == "stripe-mmse":
        later, mixes, left = 0 * identity, {}, identity
        for b in reversed(range(B)):
            mixes[b] = np.linalg.inv(identity - later @ responses[:, b]) @ (identity - later)
            later = later + (identity - later) @ (responses[:, b] @ mixes[b]).mean(0)
        for b in range(B):
            along[:, b], left = (
                along[:, b] @ mixes[b] @ left,
                left - responses[:, b] @ mixes[b] @ left,
            )
        return along
    return along * CLUSTERS[:, None]


def literal_sinr(name, rng, k_factor, instantaneous=False):
    (direction, *options), neighbours = name.split("+"), CLUSTERS.T @ CLUSTERS > 0
    claims = (GAINS * CLUSTERS).sum(0) ** -0.5
    powers = WATTS * (claims / (neighbours * claims).max(1) if "fractional" in options else 1)
    channels, estimates, errors = trained(rng, k_factor)
    along = combiners(direction, estimates.copy(), errors, powers)
    if instantaneous:
        received = abs((adjoint(along) @ estimates).sum(1)) ** 2 * powers
        floor = np.einsum("k,bkmn->bmn", powers, errors) + np.eye(M)
        signal, unknown = (
            np.einsum("dkk->dk", received),
            (along.conj() * (floor @ along)).sum((1, 2)),
        )
        return np.expm1(np.log1p(signal / (received.sum(2) - signal + unknown.real)).mean(0))
    responses, sinr = adjoint(along) @ channels, []
    for k in range(K):
        own, weights = responses[:, :, k], np.ones(B)
        outer = np.einsum("dbi,dci->ibc", own, own.conj()) / DRAWS * powers[:, None, None]
        noise, mean = np.diag((abs(along[..., k]) ** 2).sum(2).mean(0)), own[..., k].mean(0)
        if direction in ("mr", "l-mmse", "lp-mmse") and "no-lsfd" not in options:
            counted = outer[neighbours[k] | (direction == "l-mmse")].sum(0)
            weights = np.linalg.pinv(counted + noise) @ mean
        signal = powers[k] * abs(weights.conj() @ mean) ** 2
        sinr.append(signal / ((weights.conj() @ (outer.sum(0) + noise) @ weights).real - signal))
    return np.array(sinr)


def agree(found, sinr):
    expected = (1 - TAU / 50) * np.log2(1 + np.array(sinr))
    stderr = np.sqrt((expected.var(0, ddof=1) + found.var(0, ddof=1)) / RUNS)
    assert (abs(found.mean(0) - expected.mean(0)) < 4.5 * stderr).all() and stderr.max() < 0.04


@pytest.mark.parametrize(
    ("k_factor", "names"),
    [
        (4, "mr,mr+no-lsfd,mr+fractional"),
        thorough(4, "lp-mmse+fractional,team-mmse,stripe-mmse"),
        (0, "l-mmse,p-mmse"),
    ],
)
def test_the_uplink_agrees_with_explicit_pilots(k_factor, names):
    scenario = SCENARIO.replace(rician_k_db=10 * np.log10(k_factor) if k_factor else None)
    rng, bound = np.random.default_rng(0), "hardening" if k_factor else "instantaneous"
    results = cfjax.ergodic(
        scenario, names, link="uplink", bound=bound, setups=RUNS, realizations=DRAWS
    )
    for name in names.split(","):
        sinr = [literal_sinr(name, rng, k_factor, name == "p-mmse") for _ in range(RUNS)]
        agree(results.ue_rate.sel(scheme=name).values, sinr)
    np.testing.assert_allclose(results.ue_power[1, 0], WATTS)
    if not k_factor:
        labels = [
            text.get_text()
            for text in cfjax.plot(results).get_figure().findobj(lambda x: hasattr(x, "get_text"))
        ]
        assert {"L-MMSE (hardening)", "P-MMSE (instantaneous)"} <= set(labels)


@pytest.mark.thorough
@pytest.mark.parametrize("keys", [{"rician_k_db": 3, "bs_antennas": 3}, {"angular_spread_deg": 15}])
def test_rounding_does_not_choose_the_fading(keys):
    scenario = SCENARIO.replace(**keys)
    first, second = (
        cfjax.ergodic(scenario.replace(bs_noise_dbm=noise), "lp-mmse", setups=2, realizations=20)
        for noise in (-95, -95 + 1e-9)
    )
    np.testing.assert_allclose(first.ue_rate, second.ue_rate, 1e-6)


@pytest.mark.parametrize("given", [False, thorough(True)])
def test_the_rician_downlink_agrees_with_explicit_pilots(given):
    scenario, rng, sinr = SCENARIO.replace(rician_k_db=10), np.random.default_rng(1), []
    results = cfjax.ergodic(scenario, "mr", setups=RUNS, keep="covariances")
    if given:  # The line of sight is then found in the covariances.
        results = cfjax.ergodic(scenario, "mr", setups=RUNS, covariances=results.covariance[0])
    claims = np.sqrt(GAINS) * CLUSTERS
    powers = (
        claims / claims.sum(1, keepdims=True) * 10 ** (np.array([[20], [30], [25], [33]]) / 10 - 3)
    )
    for _ in range(RUNS):
        channels, estimates, _ = trained(rng, 10)
        precoders = estimates * np.sqrt(powers / (abs(estimates) ** 2).sum(2).mean(0))[:, None]
        responses = (adjoint(channels) @ precoders).sum(1)
        signal = abs(np.diag(responses.mean(0))) ** 2
        sinr.append(signal / ((abs(responses) ** 2).mean(0).sum(1) - signal + 10**0.5))
    agree(results.ue_rate.values[0], sinr)
    np.testing.assert_allclose(results.link_power[0, 0], powers)
