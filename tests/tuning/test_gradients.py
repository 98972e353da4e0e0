"""The derivative through the training, against central differences in double precision."""

import functools

import jax
import numpy as np
import pytest

from cfjax._src.channels.drawing import Propagation
from cfjax._src.functional import drops
from cfjax._src.runtime.compilation import jax_settings
from cfjax._src.schemes.registry import BUILT_IN
from cfjax._src.training.central import resources_for
from cfjax._src.tuning.gradients import Objective, rates_and_gradient
from tests.small import SMALL

WEIGHTS = np.array([0.0, 0.2, 0.5, 1.0])
STEPS = np.array([1.0, 0.6, 0.4, 0.3])
quick_jit = functools.partial(jax.jit, compiler_options={"xla_backend_optimization_level": 0})


@pytest.mark.thorough
def test_the_gradient_through_the_constrained_solve_with_clusters_and_ageing():
    scheme, seed = BUILT_IN["br"], drops.seed_words(0, drops.Purpose.TUNING)
    draw = quick_jit(lambda where: drops.drop_at(where, seed, np.uint32(0), None))
    objective = Objective(WEIGHTS, 4, 1e-6)

    @quick_jit
    def program(tile, steps):
        learned, own = {"step": steps}, {"step": jax.numpy.ones(4)}
        given = jax.tree.map(jax.numpy.asarray, objective)
        return rates_and_gradient(scheme, tile[0], learned, own, given, *tile[1:])

    # The power decides which BSs' limits bind.
    for power in 0, 30, 50:
        scenario = SMALL.replace(bs_power_dbm=power, cluster_size=3, ageing_correlation=0.99)
        resources = resources_for(scheme, scenario, np.float64)
        with jax_settings("double"):
            tile = resources, *draw(Propagation.of(scenario, np.float64))
            gradient = np.asarray(program(tile, STEPS)[1]["step"])
            above, below = (
                np.array([program(tile, STEPS + move)[0] for move in size * np.eye(4)])
                for size in (1e-6, -1e-6)
            )
        differences = (above - below) @ WEIGHTS / 2e-6
        assert np.abs(differences).max() > 1e-2
        np.testing.assert_allclose(gradient, differences, rtol=1e-4, atol=1e-5)
