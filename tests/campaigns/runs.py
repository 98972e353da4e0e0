"""One tiny experiment, and ways to watch it run."""

import contextlib

import numpy as np
import pytest
import xarray as xr

import cfjax
from tests.small import SMALL, STEPS

SCHEMES = ["gb", "local-mf"]
SETTINGS = {"iterations": 6, "steps": {"gb": STEPS["gb"]}, "batch_size": 16}


def run(drops=48, scenario=SMALL, schemes=SCHEMES, **keywords):
    return cfjax.simulate(scenario, schemes, drops=drops, **(SETTINGS | keywords))


def sweep(over, drops=16, schemes=SCHEMES, **keywords):
    return cfjax.sweep(SMALL, schemes, over, drops=drops, **(SETTINGS | keywords))


def random_channels(drops):
    parts = np.random.default_rng(0).normal(size=(2, drops, 4, 6, 5, 2))
    return 1e-5 * (parts[0] + 1j * parts[1])


def assert_same_numbers(one, other):
    xr.testing.assert_allclose(one, other, rtol=1e-5)


def batch_files(folder):
    return sorted(folder.glob("cfjax-checkpoint/point-*/drops-*.npz"))


def contents(folder):
    files = (path for path in folder.rglob("*") if path.is_file() and path.name != "lock")
    return {path: path.read_bytes() for path in files}


class Watch:
    """A progress function that counts the computed drops, and can act once on the way."""

    def __init__(self, at=None, action=None):
        self.at, self.action, self.counts, self.stages = at, action, [], set()

    def __call__(self, stage, done, total):
        self.stages.add(stage)
        if stage == "Drops":
            self.counts.append(done)
            if self.at is not None and done >= self.at:
                self.at = None
                self.action()

    @property
    def computed(self):
        return self.counts[-1] - self.counts[0] if self.counts else 0


def interrupt():
    raise KeyboardInterrupt


@contextlib.contextmanager
def disk_full_beyond(size):
    """The system then refuses to let any file grow past `size` bytes."""
    resource = pytest.importorskip("resource")
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, limits[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
