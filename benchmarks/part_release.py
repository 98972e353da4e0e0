"""This checkout beside the last release, in processes that take turns. It needs git."""

import contextlib
import functools
import io
import os
import subprocess
import sys
import tarfile
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from benchmarks.measuring import STEPS, in_turns, row
from cfjax._src.schemes.names import DEFAULT_SCHEMES

RELEASE = "92785217e0e5e7132d53bbd2facd83555cda6206"
ROOT = Path(__file__).parents[1]
_SERVER = f"""
import sys, cfjax
for scheme in sys.stdin:
    cfjax.simulate(None, scheme.strip(), drops=512, steps={STEPS})
    print(flush=True)
"""


def _place(tree: Path, cache: Path) -> dict[str, Any]:
    variables = {name: value for name, value in os.environ.items() if "CACHE" not in name}
    variables |= {"PYTHONPATH": str(tree), "XDG_CACHE_HOME": str(cache), "HOME": str(cache)}
    variables.pop("PYTHONDONTWRITEBYTECODE", None)
    return {"cwd": tree, "env": variables}


def output_of(place: dict[str, Any], *command: str) -> str:
    return subprocess.run(command, check=True, capture_output=True, text=True, **place).stdout


@contextlib.contextmanager
def _serving(place: dict[str, Any]) -> Iterator[Any]:
    pipes: dict[str, Any] = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen([sys.executable, "-c", _SERVER], **pipes, **place) as server:

        def simulate(scheme: str) -> None:
            print(scheme, file=server.stdin, flush=True)
            if not server.stdout.readline():
                raise RuntimeError("The simulating process has ended.")

        yield simulate


def _compare(label: str, times: dict[str, float]) -> None:
    before, now = times.values()
    row([label, f"{before:.2f}", f"{now:.2f}", f"{now / before:.2f}"])


@contextlib.contextmanager
def releases(python: str = sys.executable) -> Iterator[dict[str, dict[str, Any]]]:
    """Where to start a process of the "old" release or of the "new" one, each with an empty cache.

    Empty without the last release.
    """
    archive = subprocess.run(["git", "archive", RELEASE, "cfjax"], cwd=ROOT, capture_output=True)
    if archive.returncode:
        print("Skipped: this is no git checkout that holds the last release.")
        yield {}
        return
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
            files.extractall(folder / "old", filter="data")
        trees = {"old": folder / "old", "new": ROOT}
        places = {key: _place(tree, folder / f"cache-{key}") for key, tree in trees.items()}
        for place in places.values():
            output_of(place, python, "-m", "compileall", "-q", "cfjax")
        yield places


def main(rounds: int) -> None:
    with releases() as places:
        if not places:
            return
        row(["job", "last release, s", "now, s", "ratio"], heading=True)
        with _serving(places["old"]) as old, _serving(places["new"]) as new:
            for scheme in DEFAULT_SCHEMES:
                works = {
                    "old": functools.partial(old, scheme),
                    "new": functools.partial(new, scheme),
                }
                in_turns(works, 1)
                _compare(
                    f"Compiled `simulate`, {scheme}, 512 drops", in_turns(works, 2 * rounds + 1)
                )
