"""Distributed multi-group multicast precoding in cell-free massive MIMO, simulated with JAX.

The names below are the whole public interface. They load on first use, so importing cfjax neither
imports JAX nor changes any of its settings.

In their docstrings, B BSs of M antennas serve K UEs of N antennas in G groups, and ᴴ is the
conjugate transpose. "The paper" is Gouda, Atzeni and Tölli, arXiv:2211.07172. The examples assume

    import cfjax, jax, jax.numpy as jnp, numpy as np
"""

import importlib
import sys
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from cfjax._src.air.knowledge import Knowledge
    from cfjax._src.channels.own_model import ChannelModel
    from cfjax._src.ergodic.bounds import HardeningBound
    from cfjax._src.ergodic.scheme import ErgodicScheme
    from cfjax._src.ergodic.setups import Setup
    from cfjax._src.errors import CfjaxWarning, InputError
    from cfjax._src.explorer.explore import explore
    from cfjax._src.functional.scores import mse, sinr, sum_group_rate, sum_mse, ue_rates
    from cfjax._src.functional.setups import draw_covariances, ergodic_rates
    from cfjax._src.functional.training import (
        Training,
        TrainingState,
        draw_channel,
        init_training,
        train,
        train_step,
    )
    from cfjax._src.imported.opening import open_channels
    from cfjax._src.numerics.small_systems import normalized, solve_hermitian, solve_power_limited
    from cfjax._src.plots.kinds import plot
    from cfjax._src.reports.latex import latex_table
    from cfjax._src.results.statistics import compare, summarize
    from cfjax._src.results.storage import load_results, save_results
    from cfjax._src.runtime.mapping import map_drops
    from cfjax._src.scenario.files import load_scenario
    from cfjax._src.scenario.scenario import Scenario
    from cfjax._src.schemes.registry import with_optimizer, with_weights
    from cfjax._src.studies.ergodic import ergodic
    from cfjax._src.studies.simulation import simulate, sweep
    from cfjax._src.training.central import CentralScheme
    from cfjax._src.training.scheme import Scheme
    from cfjax._src.training.views import Signal, Station, Terminal
    from cfjax._src.tuning.tune import tune
    from cfjax._src.verification.alignment import alignment
    from cfjax._src.verification.relaxation import max_min_sinr_bound
    from cfjax._src.verification.suite import verify

__all__ = [
    "CentralScheme",
    "CfjaxWarning",
    "ChannelModel",
    "ErgodicScheme",
    "HardeningBound",
    "InputError",
    "Knowledge",
    "Scenario",
    "Scheme",
    "Setup",
    "Signal",
    "Station",
    "Terminal",
    "Training",
    "TrainingState",
    "alignment",
    "compare",
    "draw_channel",
    "draw_covariances",
    "ergodic",
    "ergodic_rates",
    "explore",
    "init_training",
    "latex_table",
    "load_results",
    "load_scenario",
    "map_drops",
    "max_min_sinr_bound",
    "mse",
    "normalized",
    "open_channels",
    "plot",
    "save_results",
    "simulate",
    "sinr",
    "solve_hermitian",
    "solve_power_limited",
    "sum_group_rate",
    "sum_mse",
    "summarize",
    "sweep",
    "train",
    "train_step",
    "tune",
    "ue_rates",
    "verify",
    "with_optimizer",
    "with_weights",
]

_MODULES = {
    "air.knowledge": "Knowledge",
    "studies.simulation": "simulate sweep",
    "channels.own_model": "ChannelModel",
    "studies.ergodic": "ergodic",
    "ergodic.bounds": "HardeningBound",
    "ergodic.scheme": "ErgodicScheme",
    "ergodic.setups": "Setup",
    "functional.setups": "draw_covariances ergodic_rates",
    "errors": "CfjaxWarning InputError",
    "explorer.explore": "explore",
    "imported.opening": "open_channels",
    "functional.scores": "mse sinr sum_group_rate sum_mse ue_rates",
    "functional.training": "Training TrainingState draw_channel init_training train train_step",
    "numerics.small_systems": "normalized solve_hermitian solve_power_limited",
    "plots.kinds": "plot",
    "reports.latex": "latex_table",
    "results.statistics": "compare summarize",
    "results.storage": "load_results save_results",
    "runtime.mapping": "map_drops",
    "scenario.files": "load_scenario",
    "scenario.scenario": "Scenario",
    "schemes.registry": "with_optimizer with_weights",
    "training.central": "CentralScheme",
    "training.scheme": "Scheme",
    "training.views": "Signal Station Terminal",
    "tuning.tune": "tune",
    "verification.alignment": "alignment",
    "verification.relaxation": "max_min_sinr_bound",
    "verification.suite": "verify",
}


def __getattr__(name: str) -> Any:
    if name == "__version__":
        return importlib.import_module("importlib.metadata").version("cfjax")
    for module, names in _MODULES.items():
        if name in names.split():
            return getattr(importlib.import_module(f"cfjax._src.{module}"), name)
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
