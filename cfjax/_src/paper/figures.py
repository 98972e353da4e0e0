"""Figures 2 to 9: the runs that each needs, its axes and its curves."""

import dataclasses
from collections.abc import Callable, Sequence
from typing import NamedTuple

import xarray as xr

from cfjax._src.paper import claims, runs
from cfjax._src.paper.curves import Curves, by_block_size, by_iteration, look, of_peaks, rates
from cfjax._src.paper.evidence import Claim
from cfjax._src.paper.runs import DISTRIBUTED, PLOTTED, UNICAST, Run
from cfjax._src.plots.style import BLACK, BLUE, Style
from cfjax._src.scenario.scenario import Scenario

BLOCK_SIZES = (100, 200, 300, 500, 750, *range(1000, 5001, 500))


class Axis(NamedTuple):
    column: str
    label: str
    symbol: str
    ticks: Sequence[int] | None = None
    """By default every point."""
    logarithmic: bool = False


_ALTERNATIONS = Axis("iteration", "Alternating optimization iterations", "i")
_ITERATIONS = Axis("iteration", "Bi-directional training iterations", "i", (1, *range(5, 31, 5)))
BLOCK = Axis(
    "block_size", r"Resource block size $r_\mathrm{t}$", "r_t", (100, *range(1000, 5001, 1000))
)
_GROUP_SIZE = Axis("group_size", r"UEs in each group, $|\mathcal{K}_g|$", "K_g", logarithmic=True)
_ANTENNAS = Axis("bs_antennas", "Antennas at each BS, $M$", "M", logarithmic=True)


@dataclasses.dataclass(frozen=True)
class Figure:
    """`curves` takes the results of `runs` in their order, and `claims` takes the curves first."""

    title: str
    axis: Axis
    runs: Sequence[Run]
    curves: Callable[..., Curves]
    claims: Callable[..., list[Claim]]
    paper_range: tuple[int, int]
    """The ends of the paper's vertical axis."""
    effective: bool = True

    @property
    def marks_peaks(self) -> bool:
        return self.effective and self.axis is _ITERATIONS


def figures(base: Scenario) -> dict[str, Figure]:
    main, block = runs.main(base), f"blocks of {base.block_size:,} symbols"

    def against_size(title: str, axis: Axis, judge: Callable, ends: tuple[int, int]) -> Figure:
        by_size = runs.resized(base, axis.column)

        def curves(*results: xr.Dataset) -> Curves:
            def effective(name: str) -> dict:
                found = (rates(each, name, base.block_size) for each in results)
                return dict(zip(by_size, found, strict=True))

            return {name: of_peaks(effective(name), look(name)) for name in PLOTTED}

        return Figure(f"{title}, {block}", axis, list(by_size.values()), curves, judge, ends)

    return {
        "figure-2": Figure(
            "The two centralized objectives, with perfect CSI",
            _ALTERNATIONS,
            runs.objectives(base),
            _objectives,
            claims.objectives,
            (0, claims.TOP_OF_FIGURE_2),
            effective=False,
        ),
        "figure-3": Figure(
            "Rate by iteration",
            _ITERATIONS,
            [main, runs.centralized(base, "pilots"), runs.centralized(base, "perfect")],
            _rates,
            claims.rates,
            (15, 90),
            effective=False,
        ),
        "figure-4": Figure(
            f"Effective rate by iteration, {block}",
            _ITERATIONS,
            [main],
            lambda results: _by_iteration(results, base.block_size),
            claims.effective_rates,
            (0, 65),
        ),
        "figure-5": Figure(
            "Effective rate by block size", BLOCK, [main], _blocks, claims.block_sizes, (10, 75)
        ),
        "figure-6": against_size(
            "Effective rate by group size", _GROUP_SIZE, claims.group_sizes, (5, 70)
        ),
        "figure-7": against_size(
            "Effective rate by BS antennas", _ANTENNAS, claims.antennas, (20, 75)
        ),
        "figure-8": Figure(
            f"Effective rate by block size, noise at {_with_minus_sign(runs.LOW_SNR_NOISE_DBM)} "
            "dBm",
            BLOCK,
            [runs.low_snr(base)],
            _blocks,
            claims.low_snr,
            (5, 25),
        ),
        # One of its claims is about the multicast schemes with their usual pilots.
        "figure-9": Figure(
            "Multicast and unicast precoding, with equally accurate CSI",
            BLOCK,
            [runs.equal_accuracy(base), main],
            lambda results, _: by_block_size(results, (*DISTRIBUTED, *UNICAST), BLOCK_SIZES),
            claims.unicast,
            (5, 85),
        ),
    }


def _objectives(*by_power: xr.Dataset) -> Curves:
    objectives = {
        "centralized-minmax": ("Sum-group MSE", BLACK, "--"),
        "centralized": ("Sum MSE", BLUE, "-"),
    }
    return {
        claims.objective_curve(scheme, power): by_iteration(
            rates(results, scheme),
            Style(f"{label}, {_with_minus_sign(power)} dBm", colour, marker, dashes),
        )
        for power, marker, results in zip(runs.POWERS_DBM, "osd", by_power, strict=True)
        for scheme, (label, colour, dashes) in objectives.items()
    }


def _rates(main: xr.Dataset, pilots: xr.Dataset, perfect: xr.Dataset) -> Curves:
    usual = look("centralized")
    ideal = dataclasses.replace(usual, label=f"{usual.label} (perfect CSI)", marker="+")
    return {
        "centralized-perfect": by_iteration(rates(perfect, "centralized"), ideal),
        "centralized": by_iteration(rates(pilots, "centralized"), usual),
    } | _by_iteration(main, None)


def _by_iteration(results: xr.Dataset, block_size: int | None) -> Curves:
    return {name: by_iteration(rates(results, name, block_size), look(name)) for name in PLOTTED}


def _blocks(results: xr.Dataset) -> Curves:
    return by_block_size(results, PLOTTED, BLOCK_SIZES)


def _with_minus_sign(number: int) -> str:
    return str(number).replace("-", "−")
