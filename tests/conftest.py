"""Compilation is most of what the tests cost, so they share and shorten it."""

import gc
import os
import shutil
import tempfile
from importlib import metadata

import pytest

# What `make test-quick` runs: everything that compiles little, and one scheme from end to end.
QUICK = (
    *("cli/test_inspect", "cli/test_reports", "imported/", "machine/", "paper/test_evidence"),
    *("plots/", "results/", "runtime/test_progress", "scenario/", "schemes/test_loading"),
    *("stored/test_stored.py::test_results_open", "stored/test_stored.py::test_the_run_extends"),
    *("test_architecture", "test_examples.py::test_the_links", "test_examples.py::test_the_comm"),
    "training/test_against_literal.py::test_with_orthogonal_pilots[gb]",
    *("test_docstrings.py::test_it", "test_shapes", "training/test_overhead"),
)


def pytest_configure(config):
    os.environ["MPLBACKEND"] = "Agg"
    if "JAX_COMPILATION_CACHE_DIR" not in os.environ:
        folder = tempfile.mkdtemp(prefix="cfjax-tests-")
        config.add_cleanup(lambda: shutil.rmtree(folder, ignore_errors=True))
        os.environ["JAX_COMPILATION_CACHE_DIR"] = folder
    os.environ.setdefault("JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS", "0.2")
    # As the command line does, and as `simulate` does for trained schemes. The new processes of
    # tests/as_users get neither, nor does the run on the newest JAX get the flag.
    gc.set_threshold(50_000)
    if metadata.version("jax").startswith("0.10."):
        os.environ.setdefault("XLA_FLAGS", "--xla_cpu_use_fusion_emitters=false")


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    for item in items:
        if item.nodeid.removeprefix("tests/").startswith(QUICK):
            item.add_marker(pytest.mark.quick)


@pytest.fixture(scope="session", autouse=True)
def unoptimised_double_precision():
    """These programs check mathematics on tiny sizes. They keep the emitters that users get."""
    import jax

    from cfjax._src.runtime import compilation

    tuned = compilation.compiler_options

    def options(platform, quickly):
        quick = {"xla_backend_optimization_level": 0} | dict.fromkeys(
            compilation._QUICK_OPTIONS, True
        )
        return tuned(platform, quickly) | (quick if jax.config.jax_enable_x64 else {})

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(compilation, "compiler_options", options)
        yield
