"""Imports point one way, and the public surface is what the manual says."""

import ast
import builtins
import graphlib
import inspect
import re
import symtable
from pathlib import Path

import cfjax
from cfjax._src.schemes.registry import BUILT_IN

ROOT = Path(__file__).parents[1]
# A place may import those before it in its own list, and those of the lists that it stands on.
BASE = ["errors", "arguments", "foreign_code", "machine", "numerics", "formats"]
RADIO = ["scenario", "imported", "channels", "air", "training", "ergodic", "schemes", "functional"]
ENGINE = ["results", "runtime", "campaigns"]
TOP = ["studies", "tuning", "reports", "plots", "verification", "paper", "explorer", "cli"]
SOURCE = ROOT / "cfjax" / "_src"


def imports():
    """Each module's imports of others, with those inside functions and for type checkers."""
    paths = set(SOURCE.rglob("*.py")) - {SOURCE / "__init__.py"}
    modules = {".".join(path.relative_to(SOURCE).with_suffix("").parts): path for path in paths}
    found = {module: set() for module in modules}
    for module, path in modules.items():
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            assert not getattr(node, "level", 0), f"{module} has a relative import"
            if isinstance(node, ast.Import | ast.ImportFrom):
                start = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
                for name in (start + alias.name for alias in node.names):
                    if (inner := name.removeprefix("cfjax._src.")) != name:
                        found[module].add(inner if inner in modules else inner.rpartition(".")[0])
    return found


def test_the_radio_and_the_engine_never_import_each_other_and_imports_point_down():
    wrong = []
    for module, others in imports().items():
        place = module.partition(".")[0]
        orders = BASE + RADIO, BASE + ENGINE, BASE + RADIO + ENGINE + TOP
        order = next(order for order in orders if place in order)
        allowed = order[: order.index(place) + 1]
        wrong += [(module, other) for other in others if other.partition(".")[0] not in allowed]
    assert wrong == []


def test_the_engine_and_the_studies_have_no_circle_of_imports():
    places = (*ENGINE, "studies", "tuning")
    graph = {module: others for module, others in imports().items() if module.startswith(places)}
    assert "studies.link_budget" in graphlib.TopologicalSorter(graph).static_order()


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


def test_every_global_name_is_defined():
    """Ruff's check is off for jaxtyping's sake, and no test runs the benchmarks."""
    for path in [*ROOT.glob("benchmarks/*.py"), *ROOT.glob("cfjax/**/*.py")]:
        scopes = [module := symtable.symtable(path.read_text("utf-8"), path.name, "exec")]
        for scope in scopes:
            scopes += scope.get_children()
        used = {x.get_name() for scope in scopes for x in scope.get_symbols() if x.is_global()}
        defined = {x.get_name() for x in module.get_symbols() if x.is_local()} | set(dir(builtins))
        assert not {name for name in used - defined if not name.startswith("__")}, path
