"""Counts of page faults, which unlike times do not depend on the machine's load."""

import os
import platform
import subprocess
import sys

import pytest

from cfjax._src.machine.stack import on_large_stack

resource = pytest.importorskip("resource")
pytestmark = pytest.mark.skipif(platform.libc_ver()[0] != "glibc", reason="needs Linux and glibc")

CALLS = 500


def faults():
    return resource.getrusage(resource.RUSAGE_THREAD).ru_minflt


def faults_of_a_loop(depth):
    if depth:
        return faults_of_a_loop(depth - 1)
    before = faults()
    for _ in range(CALLS):
        faults()
    return faults() - before


def test_no_depth_of_the_stack_costs_a_page_for_each_call():
    assert max(on_large_stack(faults_of_a_loop, depth) for depth in range(600)) < CALLS / 10


def test_a_pools_buffers_are_used_again():
    program = """
import resource
import numpy as np
from cfjax._src.runtime.devices import Capacity, local_devices
from cfjax._src.runtime.pool import Pool, gathered

def faults_of_a_call():
    before = resource.getrusage(resource.RUSAGE_THREAD).ru_minflt
    buffers = [b"x" * (3 << 20) for _ in range(6)]
    return resource.getrusage(resource.RUSAGE_THREAD).ru_minflt - before

def compute(device, rows):
    return np.array([max([faults_of_a_call() for _ in range(8)][1:])])

with Pool(Capacity((local_devices()[0],), 1, 1, 1), "single") as pool:
    print(*gathered(pool.submit(compute, [np.arange(1)])))
"""
    untuned = {name: value for name, value in os.environ.items() if "MALLOC" not in name}
    pages = 18 << 8
    assert int(subprocess.check_output([sys.executable, "-c", program], env=untuned)) < pages / 20
