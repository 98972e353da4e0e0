"""A JAX that lacks what cfjax cannot do without."""

import subprocess
import sys

import pytest

from tests.as_users.processes import ROOT


@pytest.mark.parametrize("name", ["jax.core.eval_jaxpr", "jax.extend.core.unmapped_aval"])
def test_a_command_ends_with_one_clear_message(name):
    program = f"""
import sys, equinox, jax.extend.core
from cfjax._src.cli.main import main
del {name}
sys.exit(main(["run", "--schemes", "local-mf", "--drops", "1"]))
"""
    done = subprocess.run([sys.executable, "-c", program], cwd=ROOT, capture_output=True, text=True)
    assert done.returncode == 2 and "Traceback" not in done.stderr
    assert "cfjax cannot run on JAX" in done.stderr and name.rpartition(".")[2] in done.stderr
