"""The rates in the manual's table of all schemes: `python -m benchmarks.all_schemes [NAME]...`."""

import sys
import warnings

import cfjax
from benchmarks.measuring import row
from cfjax._src.ergodic.names import CENTRALIZED, LOCAL, SYNONYMS
from cfjax._src.reports import ergodic
from cfjax._src.reports.points import points
from cfjax._src.results.statistics import half_width
from cfjax._src.schemes.central.rate_ascent import CentralizedRate
from cfjax._src.schemes.names import DEFAULT_SCHEMES
from cfjax._src.schemes.registry import BUILT_IN

_DROPS, _DEFAULT_RUN_DROPS = 100, 1000
# It takes seconds for each drop.
_FEWER_DROPS = {"centralized-minmax-subgradient": 4}
_SETUPS, _REALIZATIONS = 10, 200


class RateFromEstimates(CentralizedRate):
    """`centralized-rate` without its perfect CSI."""

    name = "centralized-rate-estimated"
    perfect_csi = False


def simulated(name: str, scheme: object, estimator: str) -> None:
    in_default_run = name in DEFAULT_SCHEMES and estimator == "least-squares"
    drops = _DEFAULT_RUN_DROPS if in_default_run else _FEWER_DROPS.get(name, _DROPS)
    results = cfjax.simulate(cfjax.Scenario(estimator=estimator), scheme, drops=drops)
    summary = cfjax.summarize(results).isel(scheme=0)
    peak = summary.sel(iteration=summary.best_iteration)
    rate = f"{peak.peak_effective_rate:.1f} ± {half_width(peak.peak_stderr, drops):.1f}"
    row([name, estimator, rate, f"{peak.min_rate:.2f}", int(summary.unconverged)])


def main(wanted: list[str]) -> None:
    warnings.simplefilter("ignore", cfjax.CfjaxWarning)
    row(["scheme", "estimator", "peak effective rate", "minimum rate there", "unconverged"], True)
    for name, scheme in (BUILT_IN | {RateFromEstimates.name: RateFromEstimates()}).items():
        if name in wanted or not wanted:
            simulated(name, scheme, "least-squares")
            estimates = isinstance(scheme, cfjax.CentralScheme) and not scheme.perfect_csi
            if estimates and name not in _FEWER_DROPS:
                simulated(name, scheme, "mmse")
    if names := [
        name for name in (*LOCAL, *CENTRALIZED, *SYNONYMS) if name in wanted or not wanted
    ]:
        results = cfjax.ergodic(None, names, setups=_SETUPS, realizations=_REALIZATIONS)
        for each in ergodic.rows(points(results)):
            rate = f"{each['sum_group_rate']:.1f} ± {each['sum_group_rate_ci95']:.1f}"
            row([each["scheme"], "mmse", rate, f"{each['min_rate']:.2f}", 0])


if __name__ == "__main__":
    main(sys.argv[1:])
