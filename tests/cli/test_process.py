"""What only a real process shows: imports, signals and closed pipes."""

import os
import signal
import subprocess
import sys
from pathlib import Path

import pytest

from cfjax._src.cli.main import application

ROOT = Path(__file__).parents[2]
COMMANDS = ("run", "sweep", "plot", "init", "tune", "verify", "reproduce", "benchmark")
posix = pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals and pipes")


def python(*words, **keywords):
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE} | keywords
    return subprocess.Popen([sys.executable, *words], cwd=ROOT, text=True, **pipes)


def test_help_and_version_import_nothing_heavy():
    script = f"""
import sys
from cfjax._src.cli.main import main
for words in [], ["--version"], *([name, "--help"] for name in {COMMANDS}):
    assert main(words) == 0
assert main(["run", "--set", "group=3"]) == 2
print("loaded:", sorted({{"jax", "matplotlib", "xarray"}} & set(sys.modules)))
"""
    out, err = python("-c", script).communicate()
    assert out.endswith("loaded: []\n"), err
    for name in COMMANDS:
        assert f"Usage: cfjax {name}" in out


def test_the_manual_names_every_flag():
    page = (ROOT / "docs" / "command-line.md").read_text(encoding="utf-8")
    for name in "run", "sweep", "plot", "init":
        for argument in application()[name].assemble_argument_collection():
            if argument.name.startswith("--"):
                assert f"`{argument.name}" in page


@posix
def test_a_closed_pipe_is_no_error():
    reader, writer = os.pipe()
    os.close(reader)
    process = python("-m", "cfjax", "--help", stdout=writer)
    os.close(writer)
    assert process.communicate()[1] == ""
    assert process.returncode == 0


# Like a compilation, the hash keeps the main thread out of Python for far longer than the test.
BUSY = """
import hashlib, signal, sys, types
from cfjax._src.cli.main import main

def simulate(*_, **__):
    print("busy", flush=True)
    hashlib.pbkdf2_hmac("sha512", b"", b"", 2**31 - 1)

study = types.SimpleNamespace(simulate=simulate, ergodic=simulate)
sys.modules["cfjax._src.studies.simulation"] = sys.modules["cfjax._src.studies.ergodic"] = study
signal.signal(signal.SIGINT, signal.default_int_handler)
main(sys.argv[1:])
"""


@posix
@pytest.mark.parametrize(
    ("command", "number", "saving", "advice"),
    [
        ("run", signal.SIGINT, False, "With --out DIR"),
        ("ergodic", signal.SIGINT, True, "to resume"),
        ("run", signal.SIGTERM, True, "same command, without --overwrite, to resume"),
    ],
)
def test_a_signal_ends_a_busy_command_with_advice(command, number, saving, advice, tmp_path):
    flags = ["--out", str(tmp_path), "--overwrite"] if saving else []
    with python("-c", BUSY, command, *flags) as process:
        try:
            assert process.stdout.readline() == "busy\n"
            process.send_signal(number)
            _, err = process.communicate(timeout=120)
        finally:
            process.kill()
    assert process.returncode == 128 + number
    assert advice in err
    assert err.count("\n") == 1
