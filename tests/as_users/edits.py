"""Ways in which a user's scheme changes while its source stays the same.

In each, the BSs' amplitude falls from 1 to `EDITED`. The scheme is defined as in a notebook.
"""

import importlib
import sys
from pathlib import Path
from typing import NamedTuple

import numpy as np

import cfjax

EDITED = 0.25
SCENARIO = cfjax.Scenario(
    base_stations=1, bs_antennas=3, ue_antennas=1, groups=1, group_size=1, csi="perfect"
)

_NOTEBOOK = """
import functools
import jax, jax.numpy as jnp, numpy as np, cfjax
{setup}

class Mine(cfjax.CentralScheme):
    name = "mine"
    logit: jax.Array

    def design(self, knowledge):
        one, antennas = knowledge.weights[0], knowledge.channel.shape[2]
        matched = cfjax.normalized(knowledge.membership @ knowledge.channel[..., 0])
        return matched * jax.nn.sigmoid(self.logit) * ({level})
"""
_CALLBACK = "jax.pure_callback({}, jax.typeof(one), one, vmap_method='sequential')"


class Edit(NamedTuple):
    setup: str
    """A cell of the notebook. It runs again with the new LEVEL."""
    level: str
    """The expression in the scheme."""


EDITS = {
    "global": Edit("A = LEVEL", "scaled(one)"),
    "large array": Edit(
        "TABLE = np.ones(5000, 'f'); TABLE[2501] = LEVEL",
        "jnp.asarray(TABLE)[2500 + one.astype(int)]",
    ),
    "file": Edit("np.save(FILE, LEVEL); codebook = functools.partial(np.load, FILE)", "codebook()"),
    "callback": Edit("solve = lambda x, by=LEVEL: np.float32(by) * x", _CALLBACK.format("solve")),
    "module": Edit("import helpers", "helpers.level()"),
    "callback in a module": Edit("import helpers", _CALLBACK.format("helpers.scaled")),
    "branch": Edit("A = LEVEL", "A if antennas > 2 else 1.0"),
}


class Notebook:
    def __init__(self, kind, folder, level=1.0):
        self.kind, self.folder = kind, Path(folder)
        self.module = f"helpers_for_{kind.replace(' ', '_')}"
        self.globals = {"__name__": "__main__", "FILE": str(self.folder / "level.npy")}
        self._write_module(level)
        helper = "@jax.jit\ndef scaled(x):\n    return A * x"
        source = _NOTEBOOK.format(setup=helper, level=EDITS[kind].level)
        exec(source.replace("helpers", self.module), self.globals)
        self.edit(level)

    def edit(self, level=EDITED):
        self._write_module(level)
        self.globals["LEVEL"] = level
        exec(EDITS[self.kind].setup.replace("helpers", self.module), self.globals)
        if self.module in sys.modules:
            importlib.reload(sys.modules[self.module])

    def _write_module(self, level):
        # Python would take a file of the same size and second for the one that it has compiled.
        text = f"def level():\n    return {level}\ndef scaled(x):\n    return x * level()\n"
        (self.folder / f"{self.module}.py").write_text(text + "#" * int(100 * level))
        importlib.invalidate_caches()

    def scheme(self):
        return self.globals["Mine"](np.array(3, "f"))

    def rates(self, drops=4, **keywords):
        """By point and drop. Only the last point takes the branch."""
        over = {"bs_antennas": [2, 3] if self.kind == "branch" else [3]}
        results = cfjax.sweep(SCENARIO, self.scheme(), over, drops=drops, iterations=1, **keywords)
        return results.sum_group_rate.values[:, 0, :, 0]

    def tune(self, checkpoint):
        settings = {"iterations": 2, "updates": 10, "drops": 4, "checkpoint": checkpoint}
        return cfjax.tune(SCENARIO, self.scheme(), **settings)
