"""The sum-MSE Centralized design for one drop, in float64 NumPy with BLAS and LAPACK.

The algorithm is cfjax's own: K × K systems, warm-started and extrapolated duals, barrier Newton
steps, and the duality gap at which cfjax stops in single precision. It leaves out what the paper's
scenario does not need: UE weights, clusters and guards against rounding. The simpler update
λ_b ← λ_b √P_b would be a weaker opponent: near zero forcing it takes thousands of steps.
"""

from collections.abc import Iterator

import numpy as np
from scipy.linalg import blas, lapack

TOLERANCE = 7e-4
MAX_STEPS = 60


def design(
    channel_estimate: np.ndarray,
    group_of_ue: np.ndarray,
    initial_combiners: np.ndarray,
    iterations: int,
) -> Iterator[np.ndarray]:
    """Yield the precoders (B, G, M) of each alternation.

    The channel is (B, K, M, N), in units where a BS's power limit and a UE's noise power are 1.
    The combiners are (K, N).
    """
    stations, users, antennas, ue_antennas = channel_estimate.shape
    targets = np.eye(np.max(group_of_ue) + 1, dtype=complex)[group_of_ue]
    by_ue = np.ascontiguousarray(channel_estimate.transpose(1, 3, 0, 2), dtype=complex)
    by_ue = by_ue.reshape(users, ue_antennas, -1)
    downlink = by_ue.reshape(users * ue_antennas, -1).conj()
    identity, every_ue = np.eye(ue_antennas), np.arange(users)

    precoders = (initial_combiners[:, None] @ by_ue)[:, 0].T @ targets
    precoders /= np.repeat(np.sqrt(_powers(precoders, stations)), antennas)[:, None]
    yield precoders.reshape(stations, antennas, -1).transpose(0, 2, 1)

    last = earlier = np.ones(stations)
    for iteration in range(2, iterations + 1):
        responses = (downlink @ precoders).reshape(users, ue_antennas, -1)
        covariances = responses @ responses.conj().transpose(0, 2, 1) + identity
        combiners = np.linalg.solve(covariances, responses[every_ue, :, group_of_ue, None])
        effective = (combiners.transpose(0, 2, 1) @ by_ue)[:, 0].T
        noise = _powers(combiners, users)
        if iteration <= 4:
            start = last * (noise.sum() / last.sum())
        else:
            start = last * np.clip(last / earlier, 0.5, 2) ** 0.8
        earlier = last
        precoders, last = _precoder_step(effective, noise, targets, start)
        yield precoders.reshape(stations, antennas, -1).transpose(0, 2, 1)


def _powers(array: np.ndarray, blocks: int) -> np.ndarray:
    """The squared norm of each of so many equal blocks of rows."""
    parts = array.reshape(blocks, -1).view(float)
    return np.einsum("ij,ij->i", parts, parts)


def _precoder_step(
    effective: np.ndarray, noise: np.ndarray, targets: np.ndarray, duals: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The precoders (BM, G) for the effective channels (BM, K), and their duals."""
    stations, users = len(duals), len(noise)
    antennas = len(effective) // stations
    identity = np.eye(users, dtype=complex, order="F")
    by_station = effective.reshape(stations, antennas, users)
    amplitudes = np.sqrt((by_station.real**2 + by_station.imag**2).sum(1))
    for _ in range(MAX_STEPS + 1):
        roots = np.repeat(duals**-0.5, antennas)[:, None]
        scaled = effective * roots
        system = blas.zherk(1.0, scaled, 1.0, identity, trans=2, lower=1)
        factor, errors, _ = lapack.zposv(system, targets, lower=1, overwrite_a=1)
        raw = (scaled @ errors) * roots
        powers = _powers(raw, stations)
        excess = np.maximum(np.sqrt(powers) - 1, 0)
        shift = excess @ amplitudes
        slope = duals * (powers - 1)
        gap = shift @ shift + duals @ excess**2 - np.minimum(slope, 0).sum()
        mse = (errors.real**2 + errors.imag**2).sum(1) + noise
        allowed = TOLERANCE * users * np.exp(np.log(mse).sum() / users)
        if gap <= allowed:
            return raw * np.repeat(1 / (1 + excess), antennas)[:, None], duals

        barrier = max(min(gap, np.abs(slope).sum()) / 100, allowed / 2) / stations
        parts = raw.reshape(stations, antennas, -1).transpose(0, 2, 1) @ by_station.conj()
        inverse_factor = np.tril(lapack.ztrtri(factor, lower=1)[0])
        whitened = (parts.reshape(-1, users) @ inverse_factor.T).reshape(stations, -1).view(float)
        hessian = np.diag(2 * duals * powers + np.maximum(-slope, barrier))
        change = lapack.dposv(hessian - 2 * (whitened @ whitened.T), slope + barrier)[1]
        duals = duals * np.clip(1 + change, 0.05, 20)
    raise RuntimeError("A precoder step did not converge.")
