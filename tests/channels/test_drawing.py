"""Each channel option against its own theory. Sample means get 5 standard errors."""

import functools

import jax
import numpy as np
import pytest
from scipy import integrate, special, stats

from cfjax._src.channels.drawing import Propagation, draw_drop, given_drop
from cfjax._src.channels.fading import angular_quadrature
from cfjax._src.numerics.noise import fold_in
from cfjax._src.numerics.pair import Pair
from cfjax._src.scenario.scenario import Scenario

# These programs run once or twice, so compiling them well would cost more than it saves.
quick_jit = functools.partial(jax.jit, compiler_options={"xla_backend_optimization_level": 0})

DROPS = 4000
BS = np.array([[0.0, 0], [100, 20]])
UE = np.array([[30.0, 40], [39, 40], [39, 40], [90, -5]])
OFFSETS = UE[:, None] - BS
AZIMUTH = np.arctan2(OFFSETS[..., 1], OFFSETS[..., 0])
FIXED = Scenario(bs_positions_m=BS, ue_positions_m=UE, groups=2, bs_antennas=4)
EVERYTHING = Scenario(
    base_stations=4,
    bs_antennas=2,
    group_size=(3, 2, 3),
    bs_layout="random",
    wrap_around=True,
    grouping="location",
    path_loss="urban-micro",
    angular_spread_deg=10,
    rician_k_db=3,
    cluster_size=2,
    ageing_correlation=0.9,
    calibration_amplitude_db=1,
    calibration_phase_deg=5,
)


@pytest.fixture(autouse=True)
def strict_broadcasting():
    with jax.numpy_rank_promotion("raise"):
        yield


@quick_jit
def _many(propagation, seed):
    def one(index):
        key = fold_in(jax.random.key(seed), index)
        drop = draw_drop(propagation, key)
        once = drop.aged(fold_in(key, 100))
        return drop, drop.uplink(), once.channel, once.aged(fold_in(key, 101)).channel

    return jax.vmap(one)(np.arange(DROPS, dtype=np.int32))


def many(scenario):
    """The drops; then as (drop, N, K, M, B) their channel, uplink and two later channels."""
    drops, *others = _many(Propagation.of(scenario, np.float32), 0)
    return drops, *map(as_complex, [drops.channel, *others])


def as_complex(pair):
    return np.asarray(pair.real, float) + 1j * np.asarray(pair.imag, float)


def amplitude(offsets, at_1m_db=-48, slope_db=30):
    """(..., 1, K, 1, B) for the paper's powers and height."""
    distance = np.sqrt((offsets**2).sum(-1) + 10**2)
    snr_db = 30 + 95 + at_1m_db - slope_db * np.log10(distance)
    return 10 ** (snr_db[..., None, :, None, :] / 20)


def assert_mean(samples, expected):
    error = samples.std(0) / np.sqrt(len(samples))
    assert (abs(samples.mean(0) - expected) <= 5 * error + 2e-4).all()


def outer_at_bs(fading):
    """(drop, K, B, M, M), from the first UE antenna."""
    return np.einsum("dkmb,dknb->dkbmn", fading[:, 0], fading[:, 0].conj())


def scattering_integral(distribution, spread, azimuth, lags):
    if distribution == "uniform":
        law, edge = stats.uniform(-np.sqrt(3) * spread, np.sqrt(12) * spread), np.sqrt(3) * spread
    else:
        law, edge = stats.norm(0, spread), 7 * spread
    angles = np.linspace(-edge, edge, 4001) * (1 - 1e-12)
    waves = np.exp(1j * np.pi * lags[..., None] * np.sin(azimuth + angles))
    return integrate.simpson(waves * law.pdf(angles), x=angles)


def ring_covariance(spread_deg):
    lags = np.subtract.outer(np.arange(4), np.arange(4))
    return scattering_integral(
        "uniform", np.radians(spread_deg), AZIMUTH[..., None, None, None], lags
    )


def test_paper_geometry_and_rayleigh_fading():
    drops, channel, *_ = many(Scenario(bs_antennas=2, groups=2, group_size=1))
    grid = [(x, y) for y in range(0, 401, 100) for x in range(0, 401, 100)]
    np.testing.assert_array_equal(drops.bs_positions[0], grid)
    ues = np.asarray(drops.ue_positions, float)
    assert stats.kstest(ues.ravel(), stats.uniform(0, 400).cdf).pvalue > 1e-4
    fading = channel / amplitude(ues[:, :, None] - np.array(grid))
    assert_mean(abs(fading.ravel()) ** 2, 1)
    assert stats.kstest(abs(fading[:200].ravel()) ** 2, "expon").pvalue > 1e-4
    entries = fading[..., :2].reshape(DROPS, -1)
    assert_mean(entries[:, :, None] * entries[:, None].conj(), np.eye(16))
    assert_mean(entries[:, :, None] * entries[:, None], 0)


def test_options_that_are_off_leave_no_trace():
    propagation = Propagation.of(Scenario(), np.float32)

    def inspect(key):
        drop = draw_drop(propagation, key)
        assert drop.uplink() is drop.channel and drop.aged(key) is drop
        assert drop.serving is None and not drop.ages
        return drop

    assert jax.eval_shape(inspect, jax.random.key(0)).channel.shape == (2, 32, 8, 25)


def test_continuous_parameters_do_not_recompile():
    changed = EVERYTHING.replace(
        bs_power_dbm=3,
        spacing_m=70,
        height_m=0,
        path_loss_exponent=2,
        shadowing_db=8,
        shadowing_decorrelation_m=50,
        angular_spread_deg=12,
        rician_k_db=-2,
        cluster_size=3,
        ageing_correlation=0,
        calibration_error_at="bs",
        group_size=(1, 1, 6),
    )
    first, second = (
        jax.eval_shape(lambda p: p, Propagation.of(s, np.float32)) for s in (EVERYTHING, changed)
    )
    assert jax.tree.flatten(first) == jax.tree.flatten(second)


def test_powers_scale_the_same_drop():
    channel = many(FIXED)[1]
    np.testing.assert_array_equal(
        many(FIXED.replace(bs_power_dbm=0, ue_noise_dbm=-125))[1], channel
    )
    np.testing.assert_allclose(many(FIXED.replace(bs_power_dbm=50))[1], 10 * channel, rtol=1e-5)


def test_map_coordinates_keep_their_precision():
    far = FIXED.replace(bs_positions_m=BS + 7e6 + 0.3, ue_positions_m=UE + 7e6 + 0.3)
    np.testing.assert_allclose(many(far)[1], many(FIXED)[1], rtol=1e-5)


def test_links_shorter_than_a_metre_count_as_one():
    channel = many(FIXED.replace(height_m=0, ue_positions_m=np.zeros((4, 2))))[1]
    assert_mean(abs(channel[..., 0].ravel()) ** 2 / 10 ** ((125 - 48) / 10), 1)


@pytest.mark.parametrize("distribution", ["uniform", "gaussian"])
@pytest.mark.parametrize("antennas", [1, 2, 8, 32])
def test_quadrature_matches_the_scattering_integral(distribution, antennas):
    lags = np.unique(np.linspace(0, antennas - 1, 3).round())
    azimuths = np.linspace(0, np.pi / 2, 4)[:, None, None]
    for spread in np.radians([0.5, 3, 7, 10, 15, 22, 30, 39, 41, 60, 104]):
        angles, powers = angular_quadrature(distribution, spread, antennas)
        found = np.exp(1j * np.pi * lags[:, None] * np.sin(azimuths + angles)) @ powers
        exact = scattering_integral(distribution, spread, azimuths, lags)
        np.testing.assert_allclose(found, exact, atol=1e-4)


def test_full_ring_gives_the_bessel_correlation():
    angles, powers = angular_quadrature("uniform", np.pi / np.sqrt(3), 8)
    found = np.exp(1j * np.pi * np.arange(8)[:, None] * np.sin(1 + angles)) @ powers
    np.testing.assert_allclose(found, special.j0(np.pi * np.arange(8)), atol=1e-4)


def test_sample_covariance_matches_the_one_ring_integral():
    fading = many(FIXED.replace(angular_spread_deg=15))[1] / amplitude(OFFSETS)
    assert_mean(outer_at_bs(fading), ring_covariance(15))
    assert_mean(fading[:, 0] * fading[:, 1].conj(), 0)
    assert_mean(abs(fading) ** 4, 2)


@pytest.mark.parametrize("k_db", [-3, 10])
def test_rician_k_factor_and_direction(k_db):
    k = 10 ** (k_db / 10)
    fading = many(FIXED.replace(rician_k_db=k_db))[1] / amplitude(OFFSETS)
    power = 2 * (k + 1) * abs(fading[:, 0, 0, 0, 0]) ** 2
    assert stats.kstest(power, stats.ncx2(2, 2 * k).cdf).pvalue > 1e-4
    assert_mean(abs(fading) ** 4, (2 + 4 * k + k**2) / (1 + k) ** 2)
    assert_mean(outer_at_bs(fading), (k * ring_covariance(1e-6) + np.eye(4)) / (k + 1))
    # A UE array that faces a random way sees the direct path from all round.
    assert_mean(fading[:, 1] * fading[:, 0].conj(), k / (k + 1) * special.j0(np.pi))


@pytest.mark.parametrize("decorrelation_m", [9, 60, 0])
def test_shadowing_of_the_preset(decorrelation_m):
    scenario = FIXED.replace(path_loss="urban-micro", shadowing_decorrelation_m=decorrelation_m)
    # Both scenarios draw the same fading, so the ratio is the large-scale gain alone.
    fading = many(FIXED)[1] / amplitude(OFFSETS)
    ratio = many(scenario)[1] / fading / amplitude(OFFSETS, -30.5, 36.7)
    shadows = 20 * np.log10(abs(ratio[:, 0, :, 0])).reshape(DROPS, -1)
    apart = np.linalg.norm(UE[:, None] - UE, axis=-1)
    correlation = 2 ** (-apart / decorrelation_m) if decorrelation_m else np.eye(4)
    assert_mean(shadows, 0)
    assert_mean(shadows[:, :, None] * shadows[:, None], 16 * np.kron(correlation, np.eye(2)))


def test_wrap_around_takes_the_nearest_image():
    images = 110 * np.array([(x, y) for x in (-1, 0, 1) for y in (-1, 0, 1)])
    candidates = OFFSETS + images[:, None, None]
    nearest = np.linalg.norm(candidates, axis=-1).min(0)[..., None]
    wrapped = many(FIXED.replace(wrap_around=True, area_m=110))[1]
    expected = many(FIXED)[1] * amplitude(nearest) / amplitude(OFFSETS)
    np.testing.assert_allclose(wrapped, expected, rtol=1e-4)


def test_wrapped_shadowing_has_a_valid_covariance():
    geometry = Propagation.of(Scenario(wrap_around=True), np.float32).geometry
    positions = np.random.default_rng(0).uniform(0, 500, (200, 2)).astype(np.float32)
    positions[:2] = (2, 7), (497, 7)
    apart = np.asarray(jax.jit(type(geometry).separations)(geometry, positions), float)
    assert apart[0, 1] == pytest.approx(5, rel=1e-3)
    assert np.linalg.eigvalsh(2 ** (-apart / 500)).min() > 0


@pytest.mark.parametrize("options", [{}, {"angular_spread_deg": 15, "rician_k_db": 0}])
def test_ageing_autocorrelation_and_stationarity(options):
    _, now, _, once, twice = many(FIXED.replace(ageing_correlation=0.8, **options))
    now, once, twice = (channel / amplitude(OFFSETS) for channel in (now, once, twice))
    direct = 0.5 if options else 0
    assert_mean(once * now.conj(), direct + (1 - direct) * 0.8)
    assert_mean(twice * now.conj(), direct + (1 - direct) * 0.8**2)
    covariance = (ring_covariance(1e-6) + ring_covariance(15)) / 2 if options else np.eye(4)
    assert_mean(outer_at_bs(twice), covariance)


@pytest.mark.parametrize("side", ["both", "bs", "ue"])
def test_calibration_error_is_one_factor_per_antenna(side):
    keys = {"calibration_amplitude_db": 2, "calibration_phase_deg": 10}
    _, channel, uplink, *_ = many(FIXED.replace(calibration_error_at=side, **keys))
    np.testing.assert_allclose(channel, many(FIXED)[1], rtol=1e-5)
    factor = uplink / channel
    by_ue, by_bs = factor[..., :1, :1], factor[:, :1, :1]
    np.testing.assert_allclose(factor * by_ue[:, :1, :1], by_ue * by_bs, rtol=1e-4)
    assert np.allclose(factor, by_bs, rtol=1e-4) == (side == "bs")
    assert np.allclose(factor, by_ue, rtol=1e-4) == (side == "ue")
    ends = 2 if side == "both" else 1
    level = 20 * np.log10(abs(factor))
    assert_mean(abs(factor) ** 2, 1)
    assert_mean((level - level.mean()) ** 2, ends * 2**2)
    assert_mean(np.angle(factor, deg=True) ** 2, ends * 10**2)


def test_random_layout_and_grouping_by_location():
    scenario = Scenario(
        base_stations=2,
        bs_antennas=1,
        groups=4,
        group_size=3,
        bs_layout="random",
        area_m=(300, 200),
    )
    plain, grouped = many(scenario)[0], many(scenario.replace(grouping="location"))[0]
    spots = np.asarray(plain.bs_positions) / (300, 200)
    assert stats.kstest(spots.ravel(), "uniform").pvalue > 1e-4
    before, after = np.asarray(plain.ue_positions), np.asarray(grouped.ue_positions)
    np.testing.assert_array_equal(np.sort(before, axis=1), np.sort(after, axis=1))
    scatter = [ues.reshape(DROPS, 4, 3, 2).var(2).mean() for ues in (before, after)]
    assert scatter[1] < scatter[0] / 2
    for ues in after[:5]:
        again = scenario.replace(grouping="location", ue_positions_m=ues)
        assert again.group_of_ue == scenario.group_of_ue


def test_clusters_are_the_strongest_base_stations():
    scenario = Scenario(base_stations=6, bs_antennas=1, ue_groups=[1, 0, 1], cluster_size=2)
    drops, channel, *_ = many(scenario)
    membership = np.array([[0, 1, 0], [1, 0, 1]])
    np.testing.assert_array_equal(drops.membership[0], membership)

    def strongest(gain):
        strength = membership @ gain
        return strength >= np.sort(strength)[..., -2:-1]

    offsets = np.asarray(drops.ue_positions)[:20, :, None] - np.asarray(drops.bs_positions)[0]
    np.testing.assert_array_equal(
        drops.serving[:20], strongest(amplitude(offsets)[:, 0, :, 0] ** 2)
    )

    propagation = Propagation.of(scenario.replace(calibration_phase_deg=5), np.float32)
    pair = Pair.of(channel[0].astype(np.complex64))
    given = quick_jit(given_drop)(propagation, pair, jax.random.key(0))
    np.testing.assert_array_equal(given.serving, strongest((abs(channel[0]) ** 2).sum((0, 2))))
    np.testing.assert_array_equal(as_complex(given.channel), channel[0])
    factor = as_complex(jax.jit(lambda drop: drop.uplink())(given)) / channel[0]
    assert np.allclose(abs(factor), 1, rtol=1e-5) and np.angle(factor).std() > 0.01
    assert given.ue_positions is None and not given.ages


def test_both_precisions_see_the_same_drop():
    @quick_jit
    def later(propagation):
        drop = draw_drop(propagation, jax.random.key(1)).aged(jax.random.key(2))
        return drop.uplink(), drop.serving, drop.ue_positions

    single = jax.tree.leaves(later(Propagation.of(EVERYTHING, np.float32)))
    with jax.enable_x64(True):
        double = jax.tree.leaves(later(Propagation.of(EVERYTHING, np.float64)))
        mixed = jax.eval_shape(later.__wrapped__, Propagation.of(EVERYTHING, np.float32))
    assert {leaf.dtype.name for leaf in jax.tree.leaves(mixed)} == {"float32"}
    for low, high in zip(map(np.asarray, single), map(np.asarray, double), strict=True):
        assert (low.dtype, high.dtype) == (np.float32, np.float64)
        np.testing.assert_allclose(low, high, atol=1e-5 * abs(high).max())
