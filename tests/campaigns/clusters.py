"""A real Dask scheduler and worker processes, all on 127.0.0.1."""

import contextlib
import os
import subprocess
import sys
from pathlib import Path

import cfjax


@contextlib.contextmanager
def scheduler(n_workers=0, **keywords):
    import distributed

    # Dask serves a few HTTP routes even without a dashboard, so they get an address too.
    with distributed.LocalCluster(
        n_workers=n_workers,
        host="127.0.0.1",
        scheduler_port=0,
        protocol="tcp",
        dashboard_address="127.0.0.1:0",
        scheduler_kwargs={"dashboard": False},
        **keywords,
    ) as local:
        yield local


@contextlib.contextmanager
def worker(address, folder):
    command = [sys.executable, "-m", "distributed.cli.dask_worker", address, "--no-nanny"]
    command += ["--nthreads=1", "--host=127.0.0.1", "--memory-limit=0"]
    command += ["--no-dashboard", "--dashboard-address=127.0.0.1:0", f"--local-directory={folder}"]
    environment = os.environ | {"PYTHONPATH": str(Path(cfjax.__file__).parents[1])}
    with subprocess.Popen(command, cwd=folder, env=environment) as process:
        try:
            yield process
        finally:
            process.kill()
