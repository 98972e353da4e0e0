"""The semidefinite relaxation of the largest minimum SINR, through CVXPY."""

import warnings
from typing import Any, NamedTuple

import numpy as np
import numpy.typing as npt
from jaxtyping import Bool, Complex, Float

from cfjax._src.air.units import Units
from cfjax._src.errors import InputError, warn
from cfjax._src.machine.memory import require_memory
from cfjax._src.scenario.derived import has_clusters, own_clusters
from cfjax._src.scenario.scenario import Scenario
from cfjax._src.studies.planning import checked_scenario

_WIDTH, _MOST_SOLVES = 1e-3, 30
# The share of a matrix's trace outside its first eigenvalue, below which it has rank one.
_RANK_ONE = 1e-3


class Bound(NamedTuple):
    sinr: float
    """No precoders give every UE more than this ratio."""
    rank_one: bool
    """Whether the relaxation's solution is a set of precoders, so that the bound is reached."""


def max_min_sinr_bound(
    scenario: Scenario, channel: npt.ArrayLike, serving: npt.ArrayLike | None = None
) -> Bound:
    """An upper bound on the minimum SINR of one drop's single-antenna UEs. It needs cfjax[sdr].

    Each w_g w_gᴴ is relaxed to a positive semidefinite W_g, as by Karipidis, Sidiropoulos and Luo.
    With h_k the channel of UE k to all BSs and g_k its group, it bounds

        max_W min_k h_kᴴ W_{g_k} h_k / (Σ_{g ≠ g_k} h_kᴴ W_g h_k + σ²)

    under the clusters and per-BS power limits. The value comes from the multipliers by weak
    duality, so an inexact solver can only loosen it. The time grows with the sixth power of the
    antennas that serve a group.

    Args:
        scenario: For the groups, the powers and the noise.
        channel: (B, K, M, 1), uplink amplitude gains, as `draw_channel` or a result gives them.
        serving: (G, B), as a result holds it for each drop. Needed if clusters follow the gains.

    Returns:
        `sinr`, as a ratio and within 0.1% of the relaxation's value, and `rank_one`, which is true
        if precoders exist that reach it.

    Example:
        For one UE it is the matched filter's SNR: 5 dB at each of 5 antennas.

        >>> alone = cfjax.Scenario(base_stations=1, bs_antennas=5, ue_antennas=1, group_size=[1])
        >>> bound = cfjax.max_min_sinr_bound(alone, np.full((1, 1, 5, 1), 1e-6 + 0j))
        >>> print(f"{bound.sinr:.1f}", bound.rank_one)
        15.8 True
    """
    scenario, channel = checked_scenario(scenario), np.asarray(channel)
    sizes = scenario.base_stations, scenario.users, scenario.bs_antennas, 1
    if scenario.ue_antennas != 1:
        raise InputError("The bound is for single-antenna UEs. Set ue_antennas = 1.")
    if channel.shape != sizes or channel.dtype.kind not in "fc" or not np.isfinite(channel).all():
        raise InputError(
            f"channel must hold one drop's finite numbers, of shape (BS, UE, BS antenna, 1) = "
            f"{sizes}. Its shape is {channel.shape}."
        )
    inner = Units.of(scenario).channel_in(channel.astype(complex))
    channels = np.asarray(inner.real + 1j * inner.imag)[0].swapaxes(1, 2)
    return relaxed(channels, np.array(scenario.group_of_ue), _serving(scenario, serving))


def _serving(scenario: Scenario, serving: Any) -> Bool[np.ndarray, "G B"]:
    shape = scenario.groups, scenario.base_stations
    if serving is None and (own := own_clusters(scenario)) is not None:
        return own
    if serving is None and not has_clusters(scenario):
        return np.ones(shape, bool)
    if np.shape(serving) != shape:
        raise InputError(
            f"serving must hold this drop's clusters, of shape (group, BS) = {shape}, as "
            "results.serving[drop] does."
        )
    return np.asarray(serving, bool)


def has_solver() -> bool:
    from importlib.util import find_spec

    return find_spec("cvxpy") is not None


def relaxed(
    channels: Complex[np.ndarray, "K B M"], groups: np.ndarray, serving: Bool[np.ndarray, "G B"]
) -> Bound:
    """In internal units. Dinkelbach's method: each solve maximises the margin to a trial SINR."""
    if not has_solver():
        raise InputError("The bound needs CVXPY. Install it with: pip install 'cfjax[sdr]'.")
    users, stations, antennas = channels.shape
    rows = [channels[:, reach].reshape(users, -1) for reach in serving]
    homes = [np.repeat(np.flatnonzero(reach), antennas) for reach in serving]
    own = np.equal.outer(np.arange(len(serving)), groups)
    if not all(rows[group][user].any() for user, group in enumerate(groups)):
        return Bound(0.0, True)
    size = 40 * sum((len(home) * (2 * len(home) + 1)) ** 2 for home in homes)
    require_memory(size, "The relaxation", "Use fewer antennas, or smaller clusters.")

    weights, prices = np.ones(users), np.ones(stations)
    upper, lower, rank_one = _dual_bound(rows, homes, own, weights, prices), 0.0, False
    trial, scales = upper, np.ones(users)
    for _ in range(_MOST_SOLVES):
        solved = _widest_margin(rows, homes, own, trial, scales, weights, prices)
        if solved is None:
            break
        matrices, weights, prices = solved
        heard = np.array(
            [
                np.einsum("ki,ij,kj->k", h.conj(), x, h).real
                for h, x in zip(rows, matrices, strict=True)
            ]
        )
        scales = 1 + (heard * ~own).sum(0)
        if (reached := ((heard * own).sum(0) / scales).min()) > lower:
            spectra = map(np.linalg.eigvalsh, matrices)
            lower, rank_one = reached, all(s[:-1].sum() <= _RANK_ONE * s[-1] for s in spectra)
        trial = upper = min(upper, _dual_bound(rows, homes, own, weights, prices))
        if upper <= lower * (1 + _WIDTH):
            return Bound(float(upper), rank_one)
    warn(f"The solver stopped short. The bound {upper:.4g} holds, but may be loose.")
    return Bound(float(upper), False)


def _loads(
    rows: list, homes: list, own: np.ndarray, weights: np.ndarray, prices: np.ndarray
) -> list[np.ndarray]:
    """For each group, the inverse Cholesky factor of Λ + Σ_others μ_k h_k h_kᴴ."""
    prices = prices * weights.sum() / prices.sum()
    return [
        np.linalg.inv(
            np.linalg.cholesky(np.diag(prices[home]) + (h.T * weights * ~mine) @ h.conj())
        )
        for h, home, mine in zip(rows, homes, own, strict=True)
    ]


def _dual_bound(
    rows: list, homes: list, own: np.ndarray, weights: np.ndarray, prices: np.ndarray
) -> float:
    """Any μ ≥ 0 and λ > 0 of equal sums bound the SINR by a largest generalised eigenvalue."""
    whiteners = _loads(rows, homes, own, weights, prices)
    return max(
        np.linalg.norm(whitener @ (h.T * np.sqrt(weights * mine)), 2) ** 2
        for h, whitener, mine in zip(rows, whiteners, own, strict=True)
    )


def _widest_margin(
    rows: list,
    homes: list,
    own: np.ndarray,
    trial: float,
    scales: Float[np.ndarray, " K"],
    weights: Float[np.ndarray, " K"],
    prices: Float[np.ndarray, " B"],
) -> tuple[list[np.ndarray], np.ndarray, np.ndarray] | None:
    """The feasible matrices, and the multipliers of the UEs and of the BSs."""
    import cvxpy as cp

    # The unknowns are whitened by the last multipliers, or a high SNR would defeat the solver.
    damped = prices + 0.01 * prices.mean()
    bases = [each / np.linalg.norm(each, 2) for each in _loads(rows, homes, own, weights, damped)]
    unknowns: list[Any] = [cp.Variable((2 * len(home),) * 2, PSD=True) for home in homes]

    def forms(vectors: np.ndarray, unknown: Any) -> Any:
        """vᴴ X v for each row, where X = [I, jI] Z [I, jI]ᴴ is any complex semidefinite matrix."""
        parts = np.hstack([vectors.real, vectors.imag]), np.hstack([vectors.imag, -vectors.real])
        outer = np.einsum("pki,pkj->kij", parts, parts)
        return outer.reshape(len(vectors), -1) @ cp.vec(unknown, order="C")

    margins: Any = -1
    powers: Any = 0
    for h, home, mine, basis, unknown in zip(rows, homes, own, bases, unknowns, strict=True):
        margins += cp.multiply(np.where(mine, 1 / trial, -1), forms(h @ basis.T, unknown))
        powers += np.equal.outer(np.arange(len(prices)), home) @ forms(basis.T, unknown)
    least = cp.Variable()
    limits = [cp.multiply(1 / scales, margins) >= least, powers <= 1]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # The two bounds show any inaccuracy.
        try:
            cp.Problem(cp.Maximize(least), limits).solve(solver=cp.CLARABEL)
        except cp.SolverError:
            return None
    if least.value is None:
        return None

    matrices = []
    for basis, unknown in zip(bases, unknowns, strict=True):
        values, vectors = np.linalg.eigh(unknown.value)
        halves = np.split(vectors * np.sqrt(np.maximum(values, 0)), 2)
        root = basis.conj().T @ (halves[0] + 1j * halves[1])
        matrices.append(root @ root.conj().T)
    diagonals = np.concatenate([np.diag(each).real for each in matrices])
    busiest = max(np.bincount(np.concatenate(homes), diagonals).max(), 1e-300)
    weights, prices = (np.maximum(each.dual_value, 0) for each in limits)
    prices = prices + 1e-9 * prices.mean() + 1e-300
    return [each / busiest for each in matrices], weights / scales, prices
