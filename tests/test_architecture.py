"""Imports point one way, and the public surface is what the manual says."""

import ast
import inspect
import re
from pathlib import Path

import cfjax
from cfjax._src.schemes.registry import BUILT_IN

ROOT = Path(__file__).parents[1]
LAYERS = [
    *(
        "errors",
        "arguments",
        "foreign_code",
        "machine",
        "numerics",
        "formats",
        "scenario",
        "runtime",
        "imported",
    ),
    *("channels", "air"),
    *("training", "schemes", "functional", "results", "experiments", "tuning", "campaigns"),
    *("ergodic", "reports", "plots", "verification", "paper", "cli"),
]


def test_imports_point_down():
    source, upward = ROOT / "cfjax" / "_src", []
    for path in set(source.rglob("*.py")) - {source / "__init__.py"}:
        own = LAYERS.index(path.relative_to(source).parts[0].removesuffix(".py"))
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.module.startswith("cfjax._src"):
                layers = node.module.split(".")[2:3] or [alias.name for alias in node.names]
                upward += [(path.name, layer) for layer in layers if LAYERS.index(layer) > own]
    assert upward == []


def test_every_public_name_loads_and_is_documented():
    documented = set(re.findall(r"`(\w+)", (ROOT / "docs" / "reference.md").read_text("utf-8")))
    assert set(cfjax.__all__) <= documented
    assert all(getattr(cfjax, name).__doc__ for name in cfjax.__all__)


def test_the_built_in_schemes_use_the_public_interface_alone():
    pages = [
        *ROOT.glob("cfjax/_src/schemes/trained/*.py"),
        *ROOT.glob("cfjax/_src/schemes/central/*.py"),
    ]
    allowed = ("cfjax._src.schemes.trained.", "cfjax._src.schemes.central.")
    for page in pages:
        for node in ast.walk(ast.parse(page.read_text("utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.module == "cfjax":
                assert {alias.name for alias in node.names} <= set(cfjax.__all__), page.name
            elif isinstance(node, ast.ImportFrom):
                assert not node.module.startswith("cfjax") or node.module.startswith(allowed), (
                    page.name
                )
            elif isinstance(node, ast.Import):
                assert not any(alias.name.startswith("cfjax") for alias in node.names), page.name
            elif isinstance(node, ast.Attribute) and node.attr != "_replace":
                assert not re.match(r"_[a-z]", node.attr) or ast.unparse(node.value) == "self", (
                    page.name
                )
    homes = {inspect.getfile(type(scheme)) for scheme in BUILT_IN.values()}
    assert homes <= set(map(str, pages))
