"""Distributed multi-group multicast precoding in cell-free massive MIMO, simulated with JAX.

The names in `__all__` are the whole public interface. They load on first use, so importing cfjax
neither imports JAX nor changes any of its settings.

In their docstrings, B BSs of M antennas serve K UEs of N antennas in G groups, and ᴴ is the
conjugate transpose. "The paper" is Gouda, Atzeni and Tölli, arXiv:2211.07172. The examples assume

    import cfjax, jax, jax.numpy as jnp, numpy as np
"""

import ast
import importlib
import sys
from pathlib import Path
from typing import Any

from cfjax._src.machine.stack import on_large_stack

_STUB = ast.parse(Path(__file__).with_suffix(".pyi").read_bytes())
_MODULES = {
    alias.name: node.module
    for node in _STUB.body
    if isinstance(node, ast.ImportFrom)
    for alias in node.names
}
__all__ = sorted(_MODULES)


def __getattr__(name: str) -> Any:
    if name == "__version__":
        return importlib.import_module("importlib.metadata").version("cfjax")
    if module := _MODULES.get(name):
        return getattr(on_large_stack(importlib.import_module, module), name)
    raise AttributeError(f"module 'cfjax' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__


def _dataset_html(dataset: Any) -> str:
    if not {"format_version", "scenario"} <= set(dataset.attrs):  # Not worth loading JAX for.
        return dataset._repr_html_()
    return importlib.import_module("cfjax._src.reports.notebook").dataset_html(dataset)


# A result is a plain xarray Dataset, so only IPython can give it a view of its own.
if _shell := getattr(sys.modules.get("IPython"), "get_ipython", lambda: None)():
    _formatter = _shell.display_formatter.formatters["text/html"]
    _formatter.deferred_printers.setdefault(("xarray.core.dataset", "Dataset"), _dataset_html)
