"""Where compiled programs are kept between processes, and where they are not."""

import json
import os
import stat
import subprocess
import sys
from pathlib import Path

import jax
import pytest

from cfjax import CfjaxWarning
from cfjax._src.runtime import cache

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="uses XDG_CACHE_HOME")


@pytest.fixture(autouse=True)
def home(tmp_path, monkeypatch):
    monkeypatch.delenv("JAX_COMPILATION_CACHE_DIR")
    monkeypatch.setattr(
        type(jax.config), "values", dict(jax.config.values) | {"jax_compilation_cache_dir": None}
    )
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    return tmp_path / "cache"


def test_a_second_python_process_compiles_nothing_and_no_setting_changes(home):
    program = """
import json, sys, jax, cfjax
from cfjax._src.runtime import compilation
from tests.small import SMALL
before = dict(jax.config.values)
if sys.argv[1] == "second":
    compilation._compile = None
rates = cfjax.simulate(SMALL, "rzf", drops=4, iterations=1).sum_group_rate.values.ravel().tolist()
rates += cfjax.map_drops(lambda x: 2 * x, jax.numpy.ones(3)).tolist()
rates += cfjax.map_drops(jax.numpy.linalg.inv, jax.numpy.ones((1, 1, 1))).ravel().tolist()
print(json.dumps([rates, before == dict(jax.config.values)]))
"""
    first, second = (
        json.loads(
            subprocess.check_output(
                [sys.executable, "-c", program, turn], cwd=Path(__file__).parents[2]
            )
        )
        for turn in ("first", "second")
    )
    assert first == second and first[1]
    (folder,) = (home / "cfjax").iterdir()
    assert {stat.S_IMODE(path.stat().st_mode) for path in (folder, folder.parent)} == {0o700}


@pytest.mark.parametrize(("levels_up", "mode"), [(0, 0o770), (1, 0o707), (2, 0o777)])
def test_a_folder_that_others_can_write_to_is_refused(levels_up, mode):
    folder = cache.folder()
    [folder, *folder.parents][levels_up].chmod(mode)
    with pytest.warns(CfjaxWarning, match="Other users"):
        assert cache.folder() is None


def test_another_users_folder_is_refused(monkeypatch):
    other = os.getuid() + 1
    monkeypatch.setattr(os, "getuid", lambda: other)
    with pytest.warns(CfjaxWarning, match="Other users"):
        assert cache.folder() is None


def test_the_users_settings_win(home, monkeypatch):
    jax.config.values["jax_compilation_cache_dir"] = "elsewhere"
    assert cache.folder() == Path("elsewhere")
    monkeypatch.setenv("CFJAX_CACHE", "Off")
    assert cache.folder() is None
    monkeypatch.delenv("CFJAX_CACHE")
    jax.config.values["jax_enable_compilation_cache"] = False
    assert cache.folder() is None
    assert not home.exists()


def test_an_unwritable_home_is_no_error(home, recwarn):
    home.write_text("a file, in which no folder can be made")
    assert cache.folder() is None
    assert not recwarn


def test_processors_that_share_a_home_have_a_folder_each(tmp_path, monkeypatch):
    def folder(flags, megahertz):
        (tmp_path / "cpuinfo").write_text(f"cpu MHz\t: {megahertz}\nflags\t\t: {flags}\n\n")
        return cache.folder()

    monkeypatch.setattr("cfjax._src.machine.processor._CPU_INFO", tmp_path / "cpuinfo")
    assert folder("avx2", 2000) == folder("avx2", 3000) != folder("avx2 avx512f", 2000)


def test_the_oldest_programs_go_first(monkeypatch):
    folder = cache.folder()
    for age, name in enumerate("bca"):
        (folder / f"{name}-cache").write_bytes(bytes(100))
        os.utime(folder / f"{name}-cache", (0, 1000 - age))
    monkeypatch.setattr(cache, "MAX_BYTES", 250)
    cache._prune.cache_clear()
    cache.folder()
    assert sorted(os.listdir(folder)) == ["b-cache", "c-cache"]
