"""Each command of the README runs twice, in new processes with one cache, and answers alike."""

import re
import shlex
import shutil
import sys

import numpy as np
import pytest

from tests.as_users.processes import ROOT, python

README = (ROOT / "README.md").read_text("utf-8")
SIZES = "--set base_stations=4 --set bs_antennas=5 --set groups=3 --set group_size=2"
# `reproduce` has no flag for the network, so its library function gets a smaller one.
_LAUNCHER = """
import functools, sys
from cfjax._src.cli.main import main
if sys.argv[1] == "reproduce":
    from cfjax._src.paper import reproduce
    from tests.small import SMALL
    reproduce.reproduce = functools.partial(reproduce.reproduce, base=SMALL)
sys.exit(main(sys.argv[1:]))
"""


def commands():
    """With `make run` as the Makefile spells it."""
    recipe = re.search(r"^run:.*\n\t\S*/(cfjax .*)", (ROOT / "Makefile").read_text(), re.MULTILINE)
    blocks = "".join(re.findall(r"^```sh\n(.*?)^```", README, re.DOTALL | re.MULTILINE))
    lines = re.findall(r"^cfjax (.*)", blocks.replace("make run", recipe[1]), re.MULTILINE)
    return [shlex.join(shlex.split(line, comments=True)) for line in lines]


def smaller(command):
    """One network for all, so that the commands share their programs."""
    command = re.sub(r" --(set|drops) \S+", "", command)
    more = {
        "run": f"{SIZES} --drops 16",
        "sweep": f"{SIZES} --drops 16",
        "ergodic": f"{SIZES} --set ul2_pilot_length=2 --setups 2 --realizations 10",
        "verify": f"{SIZES} --claims theorem-2",
        "reproduce": "--drops 16",
    }.get(command.split()[0], "")
    more += " --set groups=6 --set group_size=1" * ("--link uplink" in command)
    return shlex.split(f"{command} {more}" + " --schemes local-mf" * ("--channels" in command))


@pytest.mark.skipif(sys.platform != "linux", reason="uses XDG_CACHE_HOME")
@pytest.mark.thorough
def test_every_command_answers_the_same_a_second_time(tmp_path):
    assert len(commands()) >= 10
    answers, entries = [], []
    for folder in tmp_path / "first", tmp_path / "second":
        shutil.copytree(ROOT / "examples", folder / "examples")
        (folder / "mine.py").write_text(
            re.search(r"```python\n(.*?)```", README, re.DOTALL)[1], "utf-8"
        )
        parts = np.random.default_rng(0).normal(size=(6, 2, 4, 5, 1, 16, 2))
        np.save(folder / "cfr.npy", 1e-5 * parts @ [1, 1j])
        words = (["-c", _LAUNCHER, *smaller(command)] for command in commands())
        printed = [python(each, folder, tmp_path / "cache") for each in words]
        tables = {path.relative_to(folder): path.read_bytes() for path in folder.rglob("*.csv")}
        answers.append((printed, tables))
        entries.append({path: path.stat().st_mtime_ns for path in tmp_path.glob("cache/cfjax/*/*")})
    assert answers[0] == answers[1] and sum("±" in each for each in printed) >= 7 and tables
    # Nothing was compiled or searched for the second time.
    assert entries[0] == entries[1] != {}
