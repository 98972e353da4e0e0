"""A user's own `jit(vmap(train))` and `map_drops`, beside `simulate` and the baseline."""

import functools
from collections.abc import Callable

import jax

import cfjax
from benchmarks.baseline.pool import baseline
from benchmarks.measuring import ITERATIONS, STEPS, WITH_BASELINE, in_turns, row
from cfjax._src.machine.processor import cpu_count
from cfjax._src.schemes.names import DEFAULT_SCHEMES

SCENARIO, DROPS = cfjax.Scenario(), 1024


def one_drop(scheme: str) -> Callable[[jax.Array], jax.Array]:
    steps = STEPS.get(scheme)

    def rates(key: jax.Array) -> jax.Array:
        fading, noise = jax.random.split(key)
        channel = cfjax.draw_channel(SCENARIO, fading)
        return cfjax.train(SCENARIO, scheme, channel, noise, steps, ITERATIONS).sum_group_rate

    return rates


def times(scheme: str, reference: Callable[[str, int], object], rounds: int) -> dict[str, float]:
    """In µs per drop and iteration."""
    function, keys = one_drop(scheme), jax.random.split(jax.random.key(0), DROPS)
    compiled, sample = jax.jit(jax.vmap(function)).lower(keys).compile(), 16 * cpu_count()
    works = {
        "simulate": lambda drops=DROPS: cfjax.simulate(SCENARIO, scheme, drops=drops, steps=STEPS),
        "map_drops": lambda drops=DROPS: cfjax.map_drops(function, keys[:drops]),
    }
    for work in works.values():
        work(1)
    works["jit"] = lambda: compiled(keys).block_until_ready()
    if scheme in WITH_BASELINE:
        works["NumPy"] = lambda: reference(scheme, sample)
    return {
        name: 1e6 * time / ITERATIONS / (sample if name == "NumPy" else DROPS)
        for name, time in in_turns(works, rounds).items()
    }


class Mine(cfjax.Scheme):
    """The README's."""

    name, uplink = "mine", ("ul2", "ul3")

    def update(self, station: cfjax.Station, memory: None, step: jax.Array) -> tuple:
        descent = station.estimates["ul2"] - station.estimates["ul3"]
        return station.precoders + step * cfjax.normalized(descent), memory


def second_call(rounds: int) -> None:
    """A user's scheme is traced in every call, and a built-in one is not."""
    works = {
        name: functools.partial(cfjax.simulate, SCENARIO, each, drops=16, steps={name: 0.3})
        for name, each in {"mine": Mine(), "gb": "gb"}.items()
    }
    in_turns(works, 1)
    own, built_in = in_turns(works, 2 * rounds + 1).values()
    print(
        f"A second call of 16 drops takes {own:.2f} s with your scheme, {built_in:.2f} s with gb.\n"
    )


def main(rounds: int) -> None:
    second_call(rounds)
    print(f"{DROPS:,} drops. Times are per drop and iteration.\n")
    columns = (
        "scheme, simulate µs, jit(vmap) µs, ÷ simulate, NumPy ÷ jit(vmap), map_drops ÷ simulate"
    )
    row(columns.split(", "), heading=True)
    with baseline(cpu_count()) as reference:
        for scheme in reversed(DEFAULT_SCHEMES):
            found = times(scheme, reference, rounds)
            simulate, own = found["simulate"], found["jit"]
            lead = f"{found['NumPy'] / own:.1f}" if "NumPy" in found else "no baseline"
            ratios = f"{own / simulate:.2f}", lead, f"{found['map_drops'] / simulate:.2f}"
            row([scheme, f"{simulate:.1f}", f"{own:.1f}", *ratios])
