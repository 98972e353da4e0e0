"""Folders with users' code, as release 0.2 wrote them: python -m tests.stored.with_own_code

They are never made again. Each function takes the part of the code that a test edits.
"""

import functools
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np

import cfjax

SCENARIO = cfjax.Scenario(base_stations=4, bs_antennas=5, ue_antennas=2, groups=3, group_size=2)
BOOK = cfjax.Scenario(base_stations=4, bs_antennas=2, ue_antennas=1, groups=3, group_size=1)
SETTINGS = {"iterations": 4, "seed": 7, "batch_size": 2}


def matched(knowledge):
    sums = jnp.einsum("gk,bkm->bgm", knowledge.membership, knowledge.channel[..., 0])
    return cfjax.normalized(sums, axis=(1, 2))


def late(level):
    """It differs from iteration 4 on, through a table that is too large to show in a program."""
    table = np.where(np.arange(300) < 4, 1, level).astype("f")

    class Late(cfjax.CentralScheme):
        name = "late"

        def design(self, knowledge):
            return matched(knowledge)

        def update(self, knowledge, precoders, state):
            return matched(knowledge) * jnp.asarray(table)[knowledge.iteration], state

    return Late()


def with_callback(level):
    class Outside(cfjax.CentralScheme):
        name = "outside"

        def design(self, knowledge):
            precoders = matched(knowledge)
            like = jax.ShapeDtypeStruct(precoders.shape, precoders.dtype)
            solver = functools.partial(np.multiply, np.float32(level))
            return jax.pure_callback(solver, like, precoders, vmap_method="sequential")

    return Outside()


class Echo(cfjax.Scheme):
    name, uplink = "echo", ("ul2", "ul3")
    gain: float = 1.0

    def update(self, station, memory, step):
        descent = station.estimates["ul2"] - self.gain * station.estimates["ul3"]
        return station.precoders + step * cfjax.normalized(descent), memory


def grown(out, drops=2, level=0.5, gain=1.0):
    """Two schemes at first, and two that joined later."""
    settings = SETTINGS | {"drops": drops, "out": out}
    cfjax.simulate(SCENARIO, ["local-mf", late(level)], **settings)
    schemes = ["local-mf", late(level), Echo(gain), "gb-learned"]
    return cfjax.simulate(SCENARIO, schemes, steps={"echo": 0.3}, **settings)


def swept(out, drops=2, level=0.5):
    over = {"bs_antennas": [2, 3]}
    return cfjax.sweep(SCENARIO, [with_callback(level)], over, drops=drops, out=out, **SETTINGS)


def modelled(out, drops=2, gain=1e-10, scale=1.0):
    """With a channel model, a metric and the designs at the peak."""

    def gains(key):
        return gain * jax.random.uniform(key, (4, 6), minval=0.1)

    def power(scenario, channel, precoders, combiners):
        return scale * jnp.sum(abs(precoders) ** 2)

    own = {"channels": cfjax.ChannelModel(gains=gains), "metrics": {"power": power}}
    return cfjax.simulate(
        SCENARIO, "local-mf", drops=drops, out=out, keep="peak", **own, **SETTINGS
    )


def mixed(out, drops=4, level=0.25):
    """Release 0.2 let this folder take drops 2 and 3 from other code than drops 0 and 1."""
    return cfjax.simulate(SCENARIO, [with_callback(level)], drops=drops, out=out, **SETTINGS)


def tuned(checkpoint, sign=1.0, updates=20):
    class Level(cfjax.CentralScheme):
        name = "level"
        logit: jax.Array

        def design(self, knowledge):
            return matched(knowledge) * jax.nn.sigmoid(sign * self.logit[0] - 2)

    settings = {"learning_rate": 0.1, "drops": 8, "iterations": 2, "checkpoint": checkpoint}
    return cfjax.tune(SCENARIO, Level(jnp.zeros(1)), updates=updates, **settings)


if __name__ == "__main__":
    folder = Path(__file__).parent / "format-1-own-code"
    folder.mkdir()
    for make in grown, swept, modelled, tuned:
        make(folder / make.__name__)
    mixed(folder / "mixed", drops=2, level=0.5)
    mixed(folder / "mixed")
    for lock in folder.rglob("lock"):
        lock.unlink()
