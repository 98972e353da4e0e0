"""The manual's Python examples and the notebooks run as written."""

import re
import shlex
from pathlib import Path

import matplotlib.pyplot as plt
import nbclient
import nbformat
import pytest

from cfjax._src.cli.main import application
from tests.small import thorough

ROOT = Path(__file__).parents[1]
BLOCK = re.compile(r"^```python\n(.*?)^```", re.DOTALL | re.MULTILINE)
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
NOTEBOOKS = sorted(ROOT.glob("notebooks/*.ipynb"))
# They take the same steps as the examples of own-schemes.md, tuning.md and ergodic-own.md.
LONG_NOTEBOOKS = {"own-scheme.ipynb", "learned-scheme.ipynb", "power-control.ipynb"}


def named(path):
    return path.name


@pytest.mark.parametrize(
    "page", [p for p in PAGES if BLOCK.search(p.read_text("utf-8"))], ids=named
)
def test_the_examples_of_a_page(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    namespace = {"__name__": "__main__"}
    for block in BLOCK.findall(page.read_text("utf-8")):
        exec(compile(block, page.name, "exec"), namespace)
    plt.close("all")


@pytest.mark.parametrize("page", PAGES, ids=named)
def test_the_links_of_a_page(page):
    for name, anchor in re.findall(
        r"\]\((?!https?:)([^)#\s]*)#?([^)\s]*)", page.read_text("utf-8")
    ):
        target = page.parent / (name or page.name)
        assert target.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text("utf-8").lower(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", each).replace(" ", "-") for each in headings]


def test_the_commands_of_the_manual_parse():
    text = "\n".join(page.read_text("utf-8") for page in PAGES)
    blocks = re.findall(r"^```sh\n(.*?)^```", text.replace("\\\n", ""), re.DOTALL | re.MULTILINE)
    commands = re.findall(r"(?:^|[ /])cfjax (\w.*)", "".join(blocks), re.MULTILINE)
    assert len(commands) > 10
    for command in commands:
        words = shlex.split(command, comments=True)
        function, *_ = application().parse_args(words, exit_on_error=False)
        assert function.__name__ == words[0]


@pytest.mark.parametrize(
    "path", [thorough(p) if p.name in LONG_NOTEBOOKS else p for p in NOTEBOOKS], ids=named
)
def test_a_notebook_is_stored_with_its_plots_and_runs(path, tmp_path, monkeypatch):
    assert "image/png" in path.read_text("utf-8")
    monkeypatch.delenv("MPLBACKEND")
    notebook = nbformat.read(path, 4)
    # A cell's metadata says what makes the notebook tiny, and after which of its lines.
    (cell,) = [cell for cell in notebook.cells if "in_tests" in cell.metadata]
    line, smaller = cell.metadata.in_tests.after, cell.metadata.in_tests.run
    assert cell.source.count(line) == 1
    cell.source = cell.source.replace(line, "\n".join([line, *smaller]))
    nbclient.execute(notebook, cwd=tmp_path, timeout=600)
    assert "image/png" in nbformat.writes(notebook)
