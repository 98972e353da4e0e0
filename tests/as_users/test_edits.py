"""Every kind of edit, against every place that remembers: the new numbers, or a refusal."""

import json
import sys

import numpy as np
import pytest

import cfjax
from tests.as_users.edits import EDITED, EDITS, Notebook
from tests.as_users.processes import python
from tests.campaigns.clusters import scheduler, worker
from tests.campaigns.runs import contents
from tests.small import thorough

_PROCESS = """
import json, sys
from tests.as_users.edits import Notebook
level, kinds = float(sys.argv[1]), sys.argv[2:]
print(json.dumps({kind: Notebook(kind, ".", level).rates().tolist() for kind in kinds}))
"""


def in_a_new_process(level, kinds, folder, cache):
    return json.loads(python(["-c", _PROCESS, level, *kinds], folder, cache))


@pytest.fixture(scope="module")
def right(tmp_path_factory):
    """The rates after an edit, from a process with no cache that has seen no other code."""
    (found,) = in_a_new_process(EDITED, ["branch"], tmp_path_factory.mktemp("right"), None).values()
    return {kind: np.array(found if kind == "branch" else found[1:]) for kind in EDITS}


@pytest.fixture(autouse=True)
def importable(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    yield
    for name in [name for name in sys.modules if name.startswith("helpers_for_")]:
        del sys.modules[name]


def assert_changed_to(right, before, after):
    np.testing.assert_allclose(after, right, rtol=1e-4)
    assert (np.asarray(before)[-1] > right[-1] + 1).all()


@pytest.mark.parametrize("kind", EDITS)
def test_the_process_and_a_folder(kind, right, tmp_path):
    notebook, out = Notebook(kind, tmp_path), tmp_path / "run"
    notebook.rates(2, out=out)
    before, stored = notebook.rates(out=out), contents(out)
    notebook.edit()
    assert_changed_to(right[kind], before, notebook.rates())
    for drops in 4, 6:
        with pytest.raises(cfjax.InputError, match="code or the parameters of mine have changed"):
            notebook.rates(drops, out=out)
    assert contents(out) == stored
    notebook.edit(1.0)
    np.testing.assert_array_equal(notebook.rates(6, out=out)[:, :4], before)


@pytest.mark.skipif(sys.platform != "linux", reason="uses XDG_CACHE_HOME")
@pytest.mark.thorough
def test_the_disk(right, tmp_path):
    before, after = (
        in_a_new_process(level, EDITS, tmp_path, tmp_path / "cache") for level in (1.0, EDITED)
    )
    assert list(tmp_path.glob("cache/cfjax/*/cfjax-*"))
    for kind in EDITS:
        assert_changed_to(right[kind], before[kind], after[kind])


@pytest.mark.parametrize(
    "kind", [kind if kind in ("large array", "callback") else thorough(kind) for kind in EDITS]
)
def test_the_checkpoint_of_tune(kind, tmp_path):
    notebook, checkpoint = Notebook(kind, tmp_path), tmp_path / "learning"
    notebook.tune(checkpoint)
    notebook.edit()
    with pytest.raises(cfjax.InputError, match="code or the channel model has changed"):
        notebook.tune(checkpoint)


def test_the_workers_of_the_default_client(right, tmp_path):
    distributed = pytest.importorskip("distributed", reason="needs the cluster extra")
    with (
        scheduler() as local,
        worker(local.scheduler_address, tmp_path),
        distributed.Client(local) as client,
    ):
        client.wait_for_workers(1, timeout=120)
        for kind in EDITS:
            notebook, out = Notebook(kind, tmp_path), tmp_path / f"after {kind}"
            before = notebook.rates(client=client, out=tmp_path / f"before {kind}")
            notebook.edit()
            if "module" in kind:  # The worker keeps the one that it has imported.
                with pytest.raises(cfjax.InputError, match=r"worker runs other code.*restart"):
                    notebook.rates(client=client, out=out)
                client.run(exec, f"import sys; del sys.modules[{notebook.module!r}]")
            assert_changed_to(right[kind], before, notebook.rates(client=client, out=out))
        results = cfjax.load_results(out)
        cfjax.save_results(results, tmp_path / "again.nc")
        assert cfjax.load_results(tmp_path / "again.nc").identical(results)


def test_workers_in_this_process_leave_the_notebook_as_it_is(right, tmp_path):
    distributed = pytest.importorskip("distributed", reason="needs the cluster extra")
    notebook = Notebook("global", tmp_path)
    threads = {"processes": False, "worker_dashboard_address": "127.0.0.1:0"}
    with (
        scheduler(1, **threads, local_directory=tmp_path) as local,
        distributed.Client(local) as client,
    ):
        before = notebook.rates(client=client)
    notebook.edit()
    assert_changed_to(right["global"], before, notebook.rates())
