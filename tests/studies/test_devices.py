"""What can be checked of accelerators without one."""

import dataclasses
import functools
import json
import os
import re
import subprocess
import sys
from pathlib import Path

import jax
import numpy as np
import pytest

import cfjax
from cfjax._src.channels.drawing import Propagation
from cfjax._src.functional import drops
from cfjax._src.runtime import compilation
from cfjax._src.runtime.devices import Capacity, capacity_for, describe
from cfjax._src.runtime.pool import Pool, gathered
from cfjax._src.runtime.programs import Program
from cfjax._src.schemes.registry import BUILT_IN
from cfjax._src.studies.memory import drop_bytes, footprint
from cfjax._src.studies.planning import plan
from cfjax._src.training import schedules
from cfjax._src.training.central import resources_for
from tests.small import SMALL, STEPS

EVERY_OPTION = SMALL.replace(
    pilots="random",
    cluster_size=2,
    angular_spread_deg=10,
    rician_k_db=3,
    path_loss="urban-micro",
    ageing_correlation=0.9,
    calibration_phase_deg=5,
)


def assert_fit_for_accelerators(function, *arguments):
    text = jax.export.export(jax.jit(function), platforms=["cuda", "tpu"])(*arguments).mlir_module()
    products = re.findall(r"stablehlo\.(?:dot|convolution).*", text)
    assert products
    assert all("precision = [HIGHEST, HIGHEST]" in product for product in products)
    assert not re.search(r"stablehlo\.(send|recv|infeed|outfeed)\b", text)
    # Host callbacks and LAPACK would both be custom calls.
    assert "custom_call" not in text


@pytest.mark.parametrize(
    ("name", "scenario"),
    [(name, SMALL) for name in BUILT_IN] + [("br", EVERY_OPTION), ("centralized", EVERY_OPTION)],
    ids=lambda value: value if isinstance(value, str) else value.pilots,
)
def test_every_scheme_lowers_for_cuda_and_tpu(name, scenario):
    scheme = BUILT_IN[name]
    lists = {setting: np.ones(3, "f") for setting in schedules.neutral_settings(scheme)}
    resources, seed = resources_for(scheme, scenario, np.float32), np.zeros(3, np.uint32)

    def both(index):
        drop = drops.drop_at(Propagation.of(scenario, np.float32), seed, index, None)
        return drops.trained(scheme, resources, 3, np.int32(3), None, *drop, lists)

    assert_fit_for_accelerators(jax.vmap(both), np.arange(2, dtype=np.uint32))


@pytest.mark.parametrize(
    "faulty",
    [
        lambda x: x @ x,
        lambda x: jax.pure_callback(np.sin, x, jax.numpy.matmul(x, x, precision="highest")),
    ],
    ids=["default precision", "host callback"],
)
def test_the_lowering_check_can_fail(faulty):
    with pytest.raises((AssertionError, NotImplementedError, ValueError)):
        assert_fit_for_accelerators(faulty, np.eye(2, dtype="f"))


@pytest.mark.thorough
def test_four_devices_share_the_drops_and_give_the_result_of_one():
    program = """
import json, cfjax
from cfjax._src.runtime import compilation
from tests.small import SMALL, STEPS
used, call = set(), compilation.call
compile, by_device = compilation._compile, []
compilation._compile = lambda *given: by_device.append(given[1].id) or compile(*given)
def recorded(*arguments, **code):
    result = call(*arguments, **code)
    if isinstance(result, dict):
        used.update(device.id for device in result["ue_rate"].devices())
    return result
compilation.call = recorded
compilation._CPU_OPTIONS["xla_backend_optimization_level"] = 0  # Four compilations, one run.
def watch(stage, done, total):
    assert stage != "Compiling" or done < total or sorted(by_device) == [0, 0, 1, 1, 2, 2, 3, 3]
settings = {"iterations": 5, "steps": STEPS, "precision": "double", "progress": watch}
results = cfjax.simulate(SMALL, "gb", drops=200, **settings)
print(json.dumps([results.attrs["device"], sorted(used), results.sum_group_rate.values.tolist()]))
"""
    # Without the flag of conftest.py, which the programs in double precision here do not get.
    variables = os.environ | {"XLA_FLAGS": "", "CFJAX_CACHE": "off"}
    output = subprocess.check_output(
        [sys.executable, "-c", program],
        env=variables | {"JAX_NUM_CPU_DEVICES": "4", "JAX_PLATFORMS": "cpu"},
        cwd=Path(__file__).parents[2],
    )
    device, used, rates = json.loads(output)
    assert "4 devices" in device and used == [0, 1, 2, 3]
    expected = cfjax.simulate(
        SMALL, "gb", drops=200, iterations=5, steps=STEPS, precision="double"
    ).sum_group_rate
    np.testing.assert_allclose(rates, expected, rtol=1e-8)


@dataclasses.dataclass(frozen=True)
class Accelerator:
    id: int
    memory: float
    platform = "gpu"
    device_kind = "Mock"

    def memory_stats(self):
        return {"bytes_limit": self.memory, "bytes_in_use": 0}


def test_the_tile_follows_the_memory_of_the_device():
    experiment = plan()

    def tile(memory, **options):
        devices = [Accelerator(0, memory), Accelerator(1, memory)]
        sizes = capacity_for(footprint(experiment), devices=devices, **options)
        assert describe(sizes.devices) == "gpu (2 × Mock)"
        assert 2 * sizes.tile * drop_bytes(experiment) < memory
        return sizes.tile

    assert tile(8e9, drops=10**6) == 8 * tile(1e9, drops=10**6) > 8
    assert tile(8e9, batch_size=10) == 10
    assert {tile(8e10, drops=count) for count in (1, 100, 200, 1000, 10000)} == {64}
    with pytest.raises(cfjax.InputError, match="One drop needs about"):
        tile(1e5)


def test_given_channels_leave_the_hosts_memory_to_all_threads():
    experiment = plan(cfjax.Scenario(), channels=np.full((1, 25, 32, 32, 2), 1e-5j))
    sizes = capacity_for(footprint(experiment), drops=10**7, devices=[Accelerator(0, 8e10)])
    assert sizes.tile * 25 * 32 * 32 * 2 * 64 <= 2**28


def test_few_drops_are_not_padded_to_a_long_runs_tile():
    sizes, computed = Capacity((jax.devices()[0],), 1024, 64, 1024), []

    def compute(device, rows):
        computed.append(len(rows[0]))
        return rows[0]

    with Pool(sizes, "single") as pool:
        for count in 96, 1100:
            assert gathered(pool.submit(compute, [np.arange(count)])).tolist() == [*range(count)]
    assert computed == [64, 64, 1024, 64, 64]


def test_a_users_own_products_are_in_full_precision_too():
    def trained(channel):
        return cfjax.train(SMALL, Multiplying(), channel, jax.random.key(0), iterations=2)

    def designed(channel):
        return cfjax.train(SMALL, MultiplyingCentrally(), channel, jax.random.key(0), iterations=1)

    class Multiplying(cfjax.Scheme):
        name, uplink, step_range = "own", ("ul1",), None

        def update(self, station, memory, step):
            return station.membership @ station.estimates["ul1"], memory

    class MultiplyingCentrally(cfjax.CentralScheme):
        name = "own"

        def design(self, knowledge):
            return knowledge.membership @ knowledge.channel[..., 0]

    for function in trained, designed:
        assert_fit_for_accelerators(jax.vmap(function), np.ones((2, 4, 6, 5, 2), "F"))


def test_an_option_that_xla_no_longer_knows_is_left_out(monkeypatch):
    monkeypatch.setitem(compilation._CPU_OPTIONS, "xla_cpu_retired_option", True)
    assert cfjax.map_drops(lambda x: x + 41, np.ones(1)) == 42


def failing_above(largest, monkeypatch, message="RESOURCE_EXHAUSTED: Out of memory"):
    call = Program.__call__

    def limited(program, device):
        if program.function is drops.trained and len(program.by_drop[1]) > largest:
            raise jax.errors.JaxRuntimeError(message)
        return call(program, device)

    monkeypatch.setattr(Program, "__call__", limited)


def test_running_out_of_memory_halves_the_tile(monkeypatch):
    simulate = functools.partial(cfjax.simulate, SMALL, "gb", drops=40, iterations=5, steps=STEPS)
    expected = simulate().sum_group_rate
    failing_above(8, monkeypatch)
    with pytest.warns(cfjax.CfjaxWarning, match="Going on with 8"):
        np.testing.assert_allclose(simulate().sum_group_rate, expected, rtol=1e-3)


def test_other_errors_and_a_single_drop_are_not_retried(monkeypatch):
    failing_above(0, monkeypatch, "INTERNAL: something else")
    with pytest.raises(jax.errors.JaxRuntimeError, match="something else"):
        cfjax.simulate(SMALL, "local-mf", drops=1)
    monkeypatch.setattr(
        compilation, "executable", lambda *_, **__: (_ for _ in ()).throw(MemoryError())
    )
    with pytest.warns(cfjax.CfjaxWarning), pytest.raises(cfjax.InputError, match="single drop"):
        cfjax.simulate(SMALL, "local-mf", drops=1)
