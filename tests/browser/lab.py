"""A real JupyterLab on this machine's loopback, with a notebook open in headless Chromium."""

import contextlib
import json
import os
import secrets
import shutil
import subprocess
import sys
import time

import nbformat
from playwright.sync_api import expect, sync_playwright

SECONDS = 180
"""The longest wait for any condition."""
# Neither the browser nor JupyterLab may call out.
_CHROMIUM = (
    *("--disable-gpu", "--disable-quic", "--no-first-run", "--disable-background-networking"),
    *("--disable-component-update", "--disable-sync"),
)
_LAB = (
    *("--no-browser", "--ip=127.0.0.1", "--port=0", "--ServerApp.allow_root=True"),
    *("--LabApp.news_url=None", "--LabApp.extension_manager=readonly"),
    "--LabApp.check_for_updates_class=jupyterlab.NeverCheckForUpdate",
    "--LabApp.expose_app_in_browser=True",
)
_SETTINGS = {
    "apputils-extension/notification": {"fetchNews": "false", "checkForUpdates": False},
    "notebook-extension/tracker": {"windowingMode": "none"},
}


@contextlib.contextmanager
def server(folder):
    """Yields the address of `folder`/panel.ipynb. It reads none of the user's settings."""
    for name, values in _SETTINGS.items():
        file = folder / f"config/lab/user-settings/@jupyterlab/{name}.jupyterlab-settings"
        file.parent.mkdir(parents=True)
        file.write_text(json.dumps(values))
    places = {f"JUPYTER_{x.upper()}_DIR": str(folder / x) for x in ("config", "data", "runtime")}
    places |= {"IPYTHONDIR": str(folder / "ipython"), "JUPYTER_TOKEN": secrets.token_hex()}
    variables = {k: v for k, v in os.environ.items() if k != "MPLBACKEND"} | places
    command = [sys.executable, "-m", "jupyterlab", *_LAB]
    with (folder / "lab.log").open("w") as log:
        process = subprocess.Popen(command, cwd=folder, env=variables, stdout=log, stderr=log)
    try:
        deadline = time.monotonic() + SECONDS
        # It writes this page once it listens, and has described itself.
        while not list(folder.glob("runtime/jpserver-*-open.html")):
            assert process.poll() is None, (folder / "lab.log").read_text()
            assert time.monotonic() < deadline, (folder / "lab.log").read_text()
            time.sleep(0.1)
        port = json.loads(next(folder.glob("runtime/jpserver-*.json")).read_text())["port"]
        yield f"http://127.0.0.1:{port}/lab/tree/panel.ipynb?token={places['JUPYTER_TOKEN']}"
    finally:
        process.terminate()
        process.wait(SECONDS)


@contextlib.contextmanager
def notebook(folder, cells, height=768):
    """Yields the page, at a laptop's width, once the kernel is ready to run these cells."""
    chromium = shutil.which("chromium") or shutil.which("chromium-browser")
    assert chromium, "This test needs chromium on PATH. On Debian: apt-get install chromium"
    kernel = {"kernelspec": {"name": "python3", "display_name": "Python 3"}}
    cells = list(map(nbformat.v4.new_code_cell, cells))
    nbformat.write(nbformat.v4.new_notebook(cells=cells, metadata=kernel), folder / "panel.ipynb")
    with server(folder) as address, sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=chromium, args=_CHROMIUM)
        page = browser.new_page(viewport={"width": 1366, "height": height})
        page.set_default_timeout(1000 * SECONDS)
        expect.set_options(timeout=1000 * SECONDS)
        page.goto(address)
        page.wait_for_function(
            "window.jupyterapp?.shell.currentWidget?.sessionContext?.kernelDisplayStatus == 'idle'"
        )
        yield page


def command(page, name, **arguments):
    page.evaluate("([name, x]) => void jupyterapp.commands.execute(name, x)", [name, arguments])


def run_cell(page, number):
    """Returns its outputs."""
    page.evaluate("x => { jupyterapp.shell.currentWidget.content.activeCellIndex = x }", number)
    command(page, "notebook:run-cell")
    return page.locator(".jp-Cell").nth(number).locator(".jp-OutputArea")
