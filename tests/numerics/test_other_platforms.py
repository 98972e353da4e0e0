"""The paths that this CPU and this JAX never take: a GPU's, and those for a JAX without a name."""

import json
import subprocess
import sys
from pathlib import Path

import jax
import numpy as np
import pytest

import cfjax
from cfjax._src.schemes.central.rate_ascent import CentralizedRate
from cfjax._src.schemes.registry import BUILT_IN
from tests.schemes.central.harness import gaussian
from tests.small import STEPS, thorough

TINY = cfjax.Scenario(base_stations=2, bs_antennas=2, ue_antennas=1, groups=2, group_size=2)
ALWAYS = ("local-mmse", "rzf")
# Thousands of Adam's updates would magnify the differences in rounding.
SCHEMES = BUILT_IN | {"centralized-rate": CentralizedRate(updates=6)}
# The older emitters compile in half the time, where they still exist.
OPTIONS = {"xla_backend_optimization_level": 0} | (
    {"xla_cpu_use_fusion_emitters": False} if jax.__version_info__ < (0, 11) else {}
)


@pytest.mark.parametrize("name", [name if name in ALWAYS else thorough(name) for name in BUILT_IN])
def test_the_program_for_cuda_gives_the_numbers_of_the_cpu(name):
    def trained(channel):
        found = cfjax.train(TINY, SCHEMES[name], channel, jax.random.key(0), STEPS.get(name), 2)
        return found.sum_group_rate, found.sum_mse, found.precoders

    drops = 2 if name in ALWAYS else 1
    channels = 1e-6 * gaussian(np.random.default_rng(0), drops, 2, 4, 2, 1).astype(np.complex64)
    # One function for both, so that it is traced once.
    program = jax.vmap(trained)
    anywhere = [jax.export.DisabledSafetyCheck.platform()]
    for_cuda = jax.export.export(jax.jit(program), platforms=["cuda"], disabled_checks=anywhere)(
        channels
    )
    assert "xla_cpu" not in for_cuda.mlir_module()
    found, expected = (
        jax.jit(each, compiler_options=OPTIONS)(channels) for each in (for_cuda.call, program)
    )
    assert expected[0].max() > 0.1
    for one, other in zip(found, expected, strict=True):
        np.testing.assert_allclose(one, other, atol=1e-4 * abs(other).max())


# It solves in the fast form, which takes a translation, sums, barriers and a loop in one kernel.
HIDING = """
import json, sys, warnings
import jax, jax.extend.core, jax.experimental.layout, jax.experimental.xla_metadata, numpy as np
import equinox
from cfjax._src.errors import InputError

exec(sys.argv[1])
random = np.random.default_rng(0)
rows = (random.normal(size=(2, 3, 4, 2)) + 1j * random.normal(size=(2, 3, 4, 2))).astype("F")
with warnings.catch_warnings(record=True, action="always") as caught:
    try:
        import cfjax._src.numerics.lapack
        from cfjax._src.numerics.small_systems import solve_hermitian
        from cfjax._src.numerics.translation import in_lanes
    except InputError as error:
        sys.exit(str(error))

    def solved(_, own):
        return solve_hermitian(own @ own.conj().T, own.sum(1))

    program = jax.jit(jax.vmap(lambda own: in_lanes(solved, None, own, 2).to_complex()))
    found = np.moveaxis(program(rows), -1, 1)
rows = np.moveaxis(rows, -1, 1)
expected = np.linalg.solve(rows @ rows.conj().swapaxes(2, 3), rows.sum(3, keepdims=True))[..., 0]
messages = [str(each.message) for each in caught if each.category.__name__ == "CfjaxWarning"]
print(json.dumps([float(abs(found - expected).max()), messages]))
"""


def without(hiding):
    command = [sys.executable, "-c", HIDING, hiding]
    return subprocess.run(command, capture_output=True, text=True, cwd=Path(__file__).parents[2])


@pytest.mark.parametrize(
    "hiding",
    [
        "sys.modules['jax.experimental.layout'] = None; del jax.lax.reduce_sum_p; "
        "del jax.experimental.xla_metadata.set_xla_metadata, jax.extend.core.Literal",
        thorough("jax.__version_info__ = (9, 0); sys.modules['jax.extend.core'] = None"),
        thorough("del jax.interpreters.ad.deflinear2"),
    ],
)
def test_a_jax_without_a_name_takes_the_plain_path_with_one_warning(hiding):
    finished = without(hiding)
    assert finished.returncode == 0, finished.stderr
    error, (message,) = json.loads(finished.stdout)
    assert error < 1e-4 and "plain JAX" in message


@pytest.mark.thorough
def test_a_jax_that_could_deadlock_without_a_name_is_refused():
    finished = without("jax.__version_info__ = (0, 11); del jax.extend.core.jaxpr_as_fun")
    assert finished.stderr.startswith("cfjax cannot run on JAX")
    assert "Traceback" not in finished.stderr
