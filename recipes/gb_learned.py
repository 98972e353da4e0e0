"""Learn the weights that ship with gb-learned: `python -m recipes.gb_learned FILE`.

It draws every channel itself. An interrupted run goes on from FILE.checkpoint.
"""

import argparse
import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Complex, Float, PRNGKeyArray

import cfjax
from cfjax._src.schemes.trained.learned import LearnedGradient

# The updates and the learning rate of each stage. Its number seeds its scenarios and drops.
STAGES = ((10_000, 0.004),)
PATHS = 3


class Shape(NamedTuple):
    """Each compiles once, however many scenarios share it."""

    scenarios: int
    base_stations: int
    bs_antennas: int
    groups: int
    group_size: Any
    ue_antennas: int
    kind: str = "rays"


SHAPES = (
    Shape(42, 25, 8, 8, 4, 2, "grid"),
    Shape(40, 16, 4, 6, 4, 2),
    Shape(22, 9, 8, 4, 3, 2, "clusters"),
    Shape(18, 14, 6, 10, 2, 1),
    Shape(16, 8, 12, 3, 4, 4),
    Shape(14, 9, 4, 1, 8, 2),
    Shape(14, 16, 6, 2, 12, 2),
    Shape(10, 12, 8, 5, 3, 2, "ageing"),
    Shape(12, 16, 8, 16, (1, 2) * 8, 2),
    Shape(6, 8, 3, 7, 2, 3, "reused"),
    Shape(6, 4, 32, 4, (1, 2, 4, 6), 1),
)


def gains_of(shape: Shape, users: int) -> Callable[[PRNGKeyArray], Float[Array, "B K"]]:
    """Scattered BSs. Each drop has its own path loss, shadowing and share of blocked links."""
    links = shape.base_stations, users

    def obstacles(key: PRNGKeyArray) -> Float[Array, "B K"]:
        """Standard normal. Half of the variance belongs to the link, and a quarter to each end."""
        draws = jax.random.normal(key, (links[0] + 1, links[1] + 1))
        return draws[1:, 1:] / 2**0.5 + (draws[1:, :1] + draws[:1, 1:]) / 2

    def gains(key: PRNGKeyArray) -> Float[Array, "B K"]:
        keys = jax.random.split(key, 5)
        slope, shadowing, blocking, depth, height, level = jax.random.uniform(keys[0], (6,))
        stations, users = (
            jax.random.uniform(each, (count, 2)) * shape.base_stations**0.5
            for each, count in zip(keys[1:3], links, strict=True)
        )
        # In units of the BSs' mean spacing.
        squares = jnp.sum((stations[:, None] - users[None]) ** 2, 2) + (0.05 + 0.25 * height) ** 2
        decibels = -105 + 10 * level - (11 + 10 * slope) * jnp.log10(squares / 0.25)
        decibels += jnp.maximum(18 * shadowing - 3, 0) * obstacles(keys[3])
        share = jnp.maximum(1.4 * blocking - 0.5, 0) * (1 - jnp.exp(-3 * squares))
        blocked = jax.scipy.special.ndtr(obstacles(keys[4])) < share
        return 10 ** (decibels / 10) * jnp.where(blocked, jnp.where(depth < 0.3, 1e-3, 0), 1)

    return gains


def fading_of(shape: Shape, users: int) -> Callable[[PRNGKeyArray], Complex[Array, "B K M N"]]:
    """A few rays and Rayleigh fading, which has from 0.1% to all of a drop's power."""
    paths = shape.base_stations, users, PATHS

    def steering(
        key: PRNGKeyArray, antennas: int, sector: Any = 1.0
    ) -> Complex[Array, "B K paths antennas"]:
        """The rays at a BS lie within the share `sector` of a circle."""
        draws = jax.random.uniform(key, (paths[0], paths[1] + 1, PATHS, 1))
        sines = jnp.sin(2 * np.pi * (draws[:, :1, :1] + sector * draws[:, 1:]))
        return jnp.exp(1j * np.pi * sines * np.arange(antennas))

    def fading(key: PRNGKeyArray) -> Complex[Array, "B K M N"]:
        keys = jax.random.split(key, 5)
        richness, decay, width = jax.random.uniform(keys[0], (3,))
        sector = jnp.minimum(10 ** (2.5 * width - 1.3), 1)
        diffuse = jnp.minimum(10 ** (5 * richness - 3), 1)
        powers = jax.nn.softmax(-3 * decay * np.arange(PATHS))
        amplitudes = jnp.sqrt(powers) * jax.random.normal(keys[1], paths, complex)
        at_bs = amplitudes[..., None] * steering(keys[2], shape.bs_antennas, sector)
        rays = jnp.sum(at_bs[..., None] * steering(keys[3], shape.ue_antennas)[..., None, :], 2)
        rayleigh = jax.random.normal(keys[4], rays.shape, complex)
        return jnp.sqrt(1 - diffuse) * rays + jnp.sqrt(diffuse) * rayleigh

    return fading


def varied(shape: Shape, random: np.random.Generator) -> dict[str, Any]:
    """The keys of one scenario that leave its programs as they are."""

    def sometimes(chance: float, value: Any, otherwise: Any) -> Any:
        return value if random.random() < chance else otherwise

    noise = -95 + random.triangular(-35, -5, 35)
    keys = {
        "ue_noise_dbm": noise,
        "bs_noise_dbm": noise,
        "ue_power_dbm": sometimes(0.6, random.uniform(-2, 30), 20),
        "pilot_power_offset_db": sometimes(0.1, random.uniform(-5, 25), 0),
        "block_size": int(max(shape.groups, 4) * 125 * 2 ** random.uniform(-2, 2)),
    }
    if shape.kind == "grid":
        keys["shadowing_db"] = sometimes(0.4, random.uniform(2, 10), None)
        keys["angular_spread_deg"] = sometimes(0.2, 10, None)
        keys["group_size"] = sometimes(0.2, (1, 1, 2, 2, 4, 6, 8, 8), 4)
        return sometimes(0.3, {}, keys)
    if shape.kind == "clusters":
        keys["cluster_size"] = sometimes(0.5, int(random.integers(2, 7)), shape.base_stations)
    if shape.kind == "ageing":
        keys["ageing_correlation"] = 1 - 10 ** random.uniform(-4.5, -1.3)
    if shape.kind == "reused":
        keys |= {"pilots": "reused", "dl_pilot_length": 6}
    return keys


def mixture(seed: int) -> list[tuple[cfjax.Scenario, cfjax.ChannelModel | None]]:
    random, entries = np.random.default_rng(seed), []
    for shape in SHAPES:
        base = cfjax.Scenario(**{key: getattr(shape, key) for key in Shape._fields[1:-1]})
        model = None
        if shape.kind != "grid":
            fading = None if shape.kind == "ageing" else fading_of(shape, base.users)
            model = cfjax.ChannelModel(gains=gains_of(shape, base.users), fading=fading)
        entries += [(base.replace(**varied(shape, random)), model) for _ in range(shape.scenarios)]
    return entries


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("file")
    file = parser.parse_args().file
    scheme: cfjax.Scheme | cfjax.CentralScheme = LearnedGradient.untrained()
    # The mixture goes to extremes on purpose.
    warnings.filterwarnings("ignore", ".*SNR", cfjax.CfjaxWarning)
    for seed, (updates, learning_rate) in enumerate(STAGES):
        tuned = cfjax.tune(
            mixture(seed),
            scheme,
            updates=updates,
            learning_rate=learning_rate,
            seed=seed,
            drops=4,
            batch_size=4,
            checkpoint=f"{file}.checkpoint",
            progress=True,
        )
        scheme = tuned.schemes[scheme.name]
        print(tuned, tuned.curve.values.round(2), sep="\n", flush=True)
        tuned.save(file, overwrite=True)


if __name__ == "__main__":
    main()
