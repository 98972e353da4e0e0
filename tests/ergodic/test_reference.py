"""The numbers that the authors' own code gives: for 16 given draws, and sampled."""

import dataclasses
import functools
from pathlib import Path

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest

import cfjax
from cfjax._src.ergodic import power, rates
from cfjax._src.ergodic.bounds import bound_of
from cfjax._src.ergodic.covariances import Statistics, eigen_roots
from cfjax._src.ergodic.names import recipe_of
from cfjax._src.ergodic.realizations import Realizations
from cfjax._src.ergodic.scheme import BuiltIn
from cfjax._src.ergodic.setups import Model, make_setup
from tests.small import thorough

DATA = Path(__file__).parents[3] / "shared" / "data"
pytestmark = pytest.mark.skipif(not DATA.exists(), reason="the book's reference case is not here")
SCENARIO = cfjax.Scenario(
    **{"base_stations": 16, "bs_antennas": 2, "ue_antennas": 1, "group_size": 1},
    **{"bs_noise_dbm": 0, "ue_noise_dbm": 0, "pilots": "assigned", "clustering": "pilot"},
    **{"bs_power_dbm": "200 mW", "block_size": 200, "ul2_pilot_length": 4},
)
DRAWS = 9000
quick_jit = functools.partial(jax.jit, compiler_options={"xla_backend_optimization_level": 0})


@functools.cache
def case(name):
    return dict(np.load(DATA / f"{name}_case_a.npz"))


class Replayed(Realizations):
    """The file's 16 draws if the count is 16, so that one program serves both comparisons."""

    stored: tuple = ()

    def drawn(self, index):
        fresh, stations = super().drawn(index), self.first_station + jnp.arange(len(self.roots))
        kept = [each[index % 16, stations] for each in self.stored]
        return tuple(jnp.where(self.count == 16, *each) for each in zip(kept, fresh, strict=True))


@pytest.fixture(scope="module")
def made():
    book, model = case("book"), Model.of(SCENARIO, np.float64)
    given = Statistics(book["R"], None, {})
    with jax.enable_x64(True):
        yield quick_jit(lambda: make_setup(model, given, eigen_roots, jax.random.key(0), 16)[0])()


def replaying(setup, count):
    stored = [case("book")[name].swapaxes(2, 3) * 1000**0.5 for name in ("mini_H", "mini_Hhat")]
    fields = vars(setup._realizations) | {"count": np.int64(count), "stored": tuple(stored)}
    return dataclasses.replace(setup, _realizations=Replayed(**fields))


def check(row, count, nats):
    file = case("book" if row in case("book")["schemes"] else "power")
    index, found = list(file["schemes"]).index(row), 0.98 * np.asarray(nats) / np.log(2)
    if count == 16:
        loose = "sumse" in row or row == "dl_lp_mmse_maxmin"
        expected, allowed = file["mini_se"][index], 1e-3 if loose else 1e-9
    else:
        combined = np.sqrt(1 + file["realizations"].sum() / count)
        expected, allowed = (
            file["se"][index],
            4.5 * combined * file["se_error_batches"][index] + 1e-9,
        )
    assert (abs(found - expected) < allowed).all(), (row, count, found - expected)


def test_pilots_clusters_and_errors(made):
    book = case("book")
    assert (made.pilots == book["pilotIndex"]).all() and (made.serving == book["D"]).all()
    errors = abs(made.error_covariances / 1000 - book["C"]).max((2, 3))
    assert (errors < 1e-9 * 10 ** (book["gainOverNoisedB"] / 10)).all()


def rules(direction, link="ul"):
    words = {"fractional": "fpc_minus"} if link == "ul" else {}
    words |= {"max-min": "maxmin", "sum-rate": "sumse"}
    return {f"{direction}+{x}": f"{link}_{direction.replace('-', '_')}_{words[x]}" for x in words}


UP, KNOWN, DOWN = ("uplink", "hardening"), ("uplink", "instantaneous"), ("downlink", "hardening")
FAMILIES = [
    (UP, {"mr": "ul_mr_nopt", "mr+no-lsfd": "ul_mr_nolsfd"}),
    (DOWN, {"mr": "dl_mr"}),
    thorough(UP, {"l-mmse": "ul_l_mmse_opt", "l-mmse+no-lsfd": "ul_l_mmse_nolsfd"}),
    thorough(
        UP,
        {"lp-mmse": "ul_lp_mmse_nopt", "lp-mmse+no-lsfd": "ul_lp_mmse_nolsfd"} | rules("lp-mmse"),
    ),
    thorough(UP, {"p-mmse": "ul_p_mmse_full"} | rules("p-mmse")),
    thorough(UP, {"mmse": "ul_team_central_all"}),
    thorough(UP, {"team-mmse": "ul_team_local"}),
    thorough(UP, {"stripe-mmse": "ul_team_stripe_all"}),
    *(thorough(KNOWN, {x: f"ul_{x.replace('-', '_')}"}) for x in ("mmse", "p-mmse", "p-rzf")),
    thorough(DOWN, {"mmse": "dl_mmse"}),
    thorough(DOWN, {"p-rzf": "dl_p_rzf"}),
    thorough(DOWN, {"p-mmse": "dl_p_mmse"} | rules("p-mmse", "dl")),
]


@pytest.mark.parametrize(("kind", "rows"), FAMILIES, ids=lambda each: ",".join(each))
def test_the_rows(made, kind, rows):
    score = quick_jit(functools.partial(rates.scored, list(map(BuiltIn, rows)), *kind))
    for count in 16, DRAWS:
        setup = replaying(made, count)
        everywhere = dataclasses.replace(setup, serving=jnp.ones_like(setup.serving))
        last = list(rows.values())[-1]
        results = score(everywhere if last == "ul_team_central_all" else setup)
        for row, found in zip(rows.values(), results, strict=True):
            assert found["converged"]
            check(row, count, found["ue_rate"] * np.log(2))
        if last == "ul_team_local":
            check(f"{last}_all", count, score(everywhere)[0]["ue_rate"] * np.log(2))
        if last.startswith("ul") and last.endswith("sumse"):
            # Only a higher limit for the data makes the optimum differ from full power.
            louder = eqx.tree_at(lambda each: each.ue_limits, setup, 10 * setup.ue_limits)
            check(f"{last}_1w", count, score(louder)[-1]["ue_rate"] * np.log(2))


@pytest.mark.thorough
@pytest.mark.parametrize("name", ["l-mmse", "lp-mmse"])
def test_the_rows_of_the_local_downlink(made, name):
    """On 16 draws, the two files each estimate the bound in a way of their own, as copied here."""
    chosen = {"dl_lp_mmse_maxmin": power.max_min, "dl_lp_mmse_sumse": power.sum_rate}
    chosen = {"dl_lp_mmse_fpa_plus": power.default} | chosen if name == "lp-mmse" else {}

    @quick_jit
    def found(setup):
        direction, moments = rates._designed(BuiltIn(name), setup)
        bound = bound_of(setup, moments, recipe_of(name), "downlink")
        powers = power.default(setup, bound)[0]
        factors = jnp.sqrt(powers / jnp.where(powers > 0, moments.power, 1))[:, None]
        channels, estimates = setup._realizations.stored
        responses = jnp.einsum(
            "dbmk,dbmg->dkg", channels.conj(), jax.vmap(direction)(estimates) * factors
        )
        signal = abs(jnp.diagonal(responses.mean(0))) ** 2
        of_sums = signal / ((abs(responses) ** 2).mean(0).sum(1) - signal + 1)
        dropped = bound.mean.imag * bound.members * (setup._realizations.count == 16)
        real = dataclasses.replace(
            bound, mean=bound.mean - 1j * dropped, variance=bound.variance + dropped**2
        )
        return (
            of_sums,
            bound.sinr(powers),
            [real.sinr(rule(setup, real)[0]) for rule in chosen.values()],
        )

    for count in 16, DRAWS:
        of_sums, by_station, by_rule = found(replaying(made, count))
        check(
            f"dl_{name.replace('-', '_')}", count, np.log1p(of_sums if count == 16 else by_station)
        )
        for row, sinr in zip(chosen, by_rule, strict=True):
            check(row, count, np.log1p(sinr))
