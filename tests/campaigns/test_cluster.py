"""A real Dask cluster: a scheduler and two worker processes, all on 127.0.0.1."""

import os
import socket
import sys
import warnings

import numpy as np
import psutil
import pytest

import cfjax
from cfjax._src.campaigns import cluster
from tests.campaigns.clusters import scheduler, worker
from tests.campaigns.runs import Watch, assert_same_numbers, random_channels, run, sweep
from tests.small import SMALL

distributed = pytest.importorskip("distributed", reason="needs the cluster extra")
ERGODIC = SMALL.replace(ue_antennas=1)
OWN_CODE = """
import cfjax
import jax.numpy as jnp

class Mine(cfjax.CentralScheme):
    name = "mine"

    def design(self, knowledge):
        h = knowledge.channel[..., 0]
        inverse = jnp.linalg.inv(h.mT @ h.conj() + jnp.eye(h.shape[2]))
        return knowledge.membership @ h @ inverse.mT
"""


def test_two_workers_give_the_local_result_also_when_one_is_killed(tmp_path, monkeypatch):
    np.save(tmp_path / "channels.npy", random_channels(20).reshape(4, 5, 4, 6, 5, 2))
    layout = "uplink:batch,frequency,bs,ue,bs_antenna,ue_antenna"
    channels = cfjax.open_channels(tmp_path / "channels.npy", layout=layout)
    given = {"schemes": "local-mf", "channels": channels, "keep": "precoders"}
    gains = np.linspace(-110, -90, 80).reshape(20, 4)
    pool = cfjax.open_channels(gains, layout="gains-db:position,bs")
    over = {"bs_power_dbm": [10, 30]}
    expected, expected_sweep = run(800), sweep(over, 40, **given)
    with (
        scheduler() as local,
        worker(local.scheduler_address, tmp_path) as victim,
        worker(local.scheduler_address, tmp_path) as survivor,
        distributed.Client(local, set_as_default=False) as client,
    ):
        client.wait_for_workers(2, timeout=120)
        for pid in os.getpid(), victim.pid, survivor.pid:
            sockets = psutil.Process(pid).net_connections()
            assert {each.laddr.ip for each in sockets if each.status == "LISTEN"} == {"127.0.0.1"}

        results = run(160, client=local.scheduler_address)
        assert_same_numbers(results, expected.isel({"drop": slice(160)}))
        assert results.attrs["device"] == "2 Dask workers with cpu (1 thread)"

        to_peak = {"iterations": "peak", "scenario": SMALL.replace(block_size=100)}
        assert_same_numbers(run(client=client, **to_peak), run(**to_peak))

        run(32, schemes="local-mf", out=tmp_path / "grown")
        grown = run(48, client=client, out=tmp_path / "grown")
        assert_same_numbers(grown, expected.isel({"drop": slice(48)}))

        drawn = {"schemes": "local-mf", "channels": pool}
        assert_same_numbers(run(32, client=client, **drawn), run(32, **drawn))

        submit, futures, in_flight = client.submit, [], []

        def counting(*arguments, **keywords):
            futures.append(submit(*arguments, **keywords))
            in_flight.append(16 * len(futures) - watch.counts[-1])
            return futures[-1]

        watch = Watch(320, victim.kill)
        with monkeypatch.context() as patch:
            patch.setattr(client, "submit", counting)
            results = run(800, client=client, out=tmp_path / "run", progress=watch)
        assert victim.wait(60) != 0
        assert_same_numbers(results, expected)
        assert len(futures) == 50 and max(in_flight) <= 4 * 16

        assert_same_numbers(sweep(over, 40, client=client, **given), expected_sweep)
        assert client.status == "running"

        (tmp_path / "mine.py").write_text(OWN_CODE)
        own = {"schemes": f"{tmp_path}/mine.py:Mine", "steps": None, "keep": "peak"}
        own["channels"] = lambda key: cfjax.draw_channel(SMALL, key)
        own["metrics"] = {"power": lambda scenario, h, w, v: (abs(w) ** 2).sum()}
        assert_same_numbers(run(32, client=client, **own), run(32, **own))

        setups = {
            "setups": 3,
            "covariances": 1e-10 * np.arange(1, 73).reshape(3, 4, 6, 1, 1) * np.eye(5),
        }
        there, here = (
            cfjax.ergodic(ERGODIC, "mr", **setups, client=each) for each in (client, None)
        )
        assert_same_numbers(there, here)
        assert there.attrs["device"] == "1 Dask worker with cpu (1 thread)"

        with (
            monkeypatch.context() as patch,
            pytest.raises(cfjax.InputError, match="another version"),
        ):
            patch.setattr(cluster, "SOURCE", "a later one")
            run(client=client)

        with pytest.raises(cfjax.InputError, match="connection to the Dask cluster is lost"):
            run(3200, client=client, out=tmp_path / "run", progress=Watch(832, client.close))
    watch = Watch()
    run(960, out=tmp_path / "run", progress=watch)
    assert watch.computed <= 160


def test_a_paused_worker_is_named_and_not_counted(tmp_path):
    def pause(dask_worker):
        dask_worker.status = distributed.core.Status.paused

    with (
        scheduler() as local,
        worker(local.scheduler_address, tmp_path),
        distributed.Client(local, set_as_default=False) as client,
    ):
        client.wait_for_workers(1, timeout=120)
        client.run(pause)
        with (
            warnings.catch_warnings(action="error", category=cfjax.CfjaxWarning),
            pytest.raises(cfjax.CfjaxWarning, match=r"paused 1 worker .* waiting.*--memory-limit"),
        ):
            run(client=client)


def test_an_unreachable_scheduler(tmp_path, monkeypatch):
    monkeypatch.setattr(cluster, "_CONNECT_SECONDS", 0.2)
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        with pytest.raises(cfjax.InputError, match="No Dask scheduler answers"):
            run(client=f"tcp://127.0.0.1:{deaf.getsockname()[1]}", out=tmp_path / "run")
    assert not list(tmp_path.iterdir())


def test_a_wrong_client_and_a_missing_extra(monkeypatch):
    with pytest.raises(cfjax.InputError, match="client must be"):
        run(client=2)
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(cfjax.InputError, match=r"cfjax\[cluster\]"):
        run(client="anything")
