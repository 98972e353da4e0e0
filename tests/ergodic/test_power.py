"""The optimised powers against CVXPY and SciPy, on networks with very unequal links."""

import dataclasses
import types

import cvxpy as cp
import jax
import numpy as np
import pytest
from scipy import optimize

import cfjax
from cfjax._src.ergodic import power
from tests.ergodic.test_reference import quick_jit
from tests.small import thorough

B, GROUPS = 5, np.array([0, 0, 1, 2, 2, 2, 3])
RULES = {
    rule: quick_jit(lambda known, bound, rule=rule: rule(types.SimpleNamespace(**known), bound))
    for rule in (power.max_min, power.sum_rate)
}


@pytest.fixture(autouse=True)
def double_precision():
    with jax.enable_x64(True):
        yield


def network(kind, snr_db, seed, stations=B):
    """The last UE has no channel if the seed is odd."""
    rng, members = np.random.default_rng(seed), np.eye(7) if kind == "uplink" else np.eye(4)[GROUPS]
    senders, groups = stations if kind == "local" else 1, members.shape[1]
    gains = 10 ** (snr_db / 10 + rng.uniform(-1.5, 1.5, (senders, 7, 1)))
    gains[:, -1] *= 1 - seed % 2
    leaks = 0.15 * rng.normal(size=(senders, 7, groups, 2)) @ [1, 1j]
    serving = rng.uniform(size=(stations, groups)) < (0.7 if stations == B else 0.3)
    serving[0] = True
    limits = rng.uniform(0.5, 2, 7 if kind == "uplink" else stations)
    shares = serving * (1 if kind == "local" else rng.uniform(size=serving.shape))
    loads = (np.eye(7) if kind == "uplink" else shares) / limits[:, None]
    bound = cfjax.HardeningBound(
        np.sqrt(gains) * np.where(members, 1, leaks),
        gains * rng.uniform(0.01, 0.2, leaks.shape),
        *(members, loads, "uplink" if kind == "uplink" else "downlink"),
        (stations, groups) if kind == "local" else (groups,),
    )
    known = {"gains": rng.uniform(size=serving.shape), "serving": serving * 1.0}
    return known | {"ue_limits": limits, "bs_limits": limits}, bound


def literal_sinr(bound, powers):
    bound = jax.device_get(bound)
    powers = np.reshape(powers, (len(bound.mean), -1))
    coherent = abs(np.einsum("skg,sg->kg", bound.mean, np.sqrt(powers))) ** 2
    signal = (coherent * bound.members).sum(1)
    return signal / (coherent.sum(1) - signal + np.einsum("skg,sg->k", bound.variance, powers) + 1)


def solved(rule, known, bound):
    powers, converged = map(np.asarray, RULES[rule](known, bound))
    assert converged and (bound.loads * powers).sum(1).max() < 1 + 1e-9 and powers.min() >= 0
    return powers


def margin(bound, target):
    """Positive if some powers give this SINR to all UEs that have a channel."""
    mean, variance = bound.mean, bound.variance
    x, least = cp.Variable(mean.shape[::2], nonneg=True), cp.Variable()
    spread_out = x if len(mean) > 1 else np.ones((len(bound.loads), 1)) @ x
    limits = [cp.norm(cp.multiply(np.sqrt(bound.loads), spread_out), axis=1) <= 1]
    limits += [cp.multiply(bound.loads == 0, x) == 0] if len(mean) > 1 else []
    for k in np.flatnonzero(variance.any((0, 2))):
        scale = 1 / np.sqrt(variance[:, k].sum() + 1)
        sums = [cp.sum(cp.multiply(part[:, k], x), 0) for part in (mean.real, mean.imag)]
        rest = [cp.multiply(1 - bound.members[k], each) for each in sums]
        rest += [cp.vec(cp.multiply(np.sqrt(variance[:, k]), x), "C"), np.ones(1)]
        signal = sums[0] @ bound.members[k] / target**0.5
        limits.append(scale * signal - cp.norm(scale * cp.hstack(rest)) >= least)
    return cp.Problem(cp.Maximize(least), limits).solve(cp.CLARABEL)


@pytest.mark.parametrize(
    ("kind", "stations"), [("uplink", B), ("central", B), ("local", B), thorough("local", 48)]
)
def test_max_min_is_the_optimum_of_its_cone_program(kind, stations):
    for seed, snr_db in enumerate([10, 10, -40, 50]):
        known, bound = network(kind, snr_db, seed, stations)
        if seed == 2 and kind == "local":  # No cluster is small.
            everyone = np.where(bound.loads > 0, bound.loads, 1 / known["bs_limits"][:, None])
            bound = dataclasses.replace(bound, loads=everyone)
            known["serving"] = known["serving"] * 0 + 1
        sinr = literal_sinr(bound, solved(power.max_min, known, bound))
        reached = sinr[: 7 - seed % 2].min()
        assert margin(bound, 0.999 * reached) > 0 > margin(bound, 1.001 * reached)


@pytest.mark.parametrize("kind", ["uplink", thorough("central"), thorough("local")])
def test_the_sum_rate_is_the_best_that_scipy_finds(kind):
    for seed, snr_db in enumerate([10, 10, -10, 30]):
        known, bound = network(kind, snr_db, seed)

        def rates(powers, bound=bound):
            return np.log1p(literal_sinr(bound, powers))

        powers = solved(power.sum_rate, known, bound)
        groups, allowed = bound.members.argmax(1), bound.loads > 0 if kind == "local" else 1
        reached = sum(rates(powers)[groups == g].min() for g in set(groups))

        # The unknowns are the amplitudes, and then each group's rate.
        def margins(x, bound=bound, groups=groups, allowed=allowed, size=powers.size):
            own = x[:size].reshape(bound.shape) ** 2 * allowed
            return np.append(1 - (bound.loads * own).sum(1), rates(own) - x[size:][groups])

        start = np.append(np.full(powers.size, 0.4), np.zeros(groups.max() + 1))
        best = optimize.minimize(
            lambda x, size=powers.size: -x[size:].sum(),
            start,
            constraints={"type": "ineq", "fun": margins},
            options={"maxiter": 300},
        )
        assert best.success and reached > -0.999 * best.fun


@pytest.mark.parametrize(
    ("rule", "kind"), [(power.max_min, "central"), thorough(power.sum_rate, "local")]
)
def test_the_derivative_is_that_of_the_optimum(rule, kind):
    known, bound = network(kind, 10, 0)
    change = np.random.default_rng(1).normal(size=(*bound.mean.shape, 2)) @ [1, 0.3j]
    bound = jax.device_put(dataclasses.replace(bound, mean=bound.mean * (1 + 0.1 * change)))

    def moved(by):
        return dataclasses.replace(bound, mean=bound.mean * (1 + by * change))

    def sinr(by):
        return moved(by).sinr(rule(types.SimpleNamespace(**known), moved(by))[0])[[0, 2, 6],].sum()

    ends = [literal_sinr(moved(x), solved(rule, known, moved(x)))[[0, 2, 6]] for x in (1e-3, -1e-3)]
    assert quick_jit(jax.grad(sinr))(0.0) == pytest.approx(np.sum(ends[0] - ends[1]) / 2e-3, 5e-3)
