"""The paper's scenario, one drop at a time, in careful float64 NumPy.

This is the script that cfjax has to beat, so it is written for speed: each link direction is one
BLAS product, the BSs' small problems go to LAPACK in one batch, λ takes Newton steps, and the noise
of an orthogonal-pilot estimate is drawn directly. Its units and steps are cfjax's.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from benchmarks.baseline import centralized

SIDE, ANTENNAS, UE_ANTENNAS, GROUPS, GROUP_SIZE = 5, 8, 2, 8, 4
STATIONS, USERS = SIDE**2, GROUPS * GROUP_SIZE
GROUP_OF_UE = np.arange(USERS) // GROUP_SIZE
MEMBERSHIP = np.eye(GROUPS)[GROUP_OF_UE]
# -48 dB at 1 m, 30 dBm of power and -95 dBm of noise; the UEs have 10 dB less power.
SNR_AT_1M, UPLINK_NOISE = 10 ** ((-48 + 30 + 95) / 10), 10.0


class Drop:
    def __init__(self, seed: int) -> None:
        self.random = np.random.default_rng(seed)
        grid = 100.0 * np.indices((SIDE, SIDE)).reshape(2, -1).T
        positions = self.random.uniform(0, 100 * (SIDE - 1), (USERS, 2))
        squared = ((grid[:, None] - positions) ** 2).sum(2) + 10**2
        amplitude = np.sqrt(SNR_AT_1M * squared**-1.5)[:, None, :, None]
        self.channel = amplitude * self.noise((STATIONS, ANTENNAS, USERS, UE_ANTENNAS), 1)
        self.uplink = self.channel.reshape(STATIONS * ANTENNAS, -1)
        self.downlink = np.ascontiguousarray(self.uplink.conj().T)
        self.by_ue = np.ascontiguousarray(self.uplink.T).reshape(USERS, UE_ANTENNAS, -1)
        directions = self.noise((USERS, UE_ANTENNAS), 1)
        self.combiners = directions / np.linalg.norm(directions, axis=1, keepdims=True)
        self.combined = np.zeros((USERS, GROUPS), complex)

    def noise(self, shape: tuple[int, ...], variance: float) -> np.ndarray:
        parts = self.random.standard_normal((*shape, 2))
        parts *= np.sqrt(variance / 2)
        return parts.view(complex)[..., 0]

    def send(self, symbols: np.ndarray) -> tuple[np.ndarray, float]:
        """UL-2 or UL-3: the (B, M, G) estimates of a (K, G) array of symbols, and their noise."""
        sent = self.combiners[:, :, None] * symbols[:, None]
        variance = UPLINK_NOISE * _energy(sent).max() / GROUPS
        received = (self.uplink @ sent.reshape(-1, GROUPS)).reshape(STATIONS, ANTENNAS, GROUPS)
        return received + self.noise(received.shape, variance), variance

    def send_ue_pilots(self) -> tuple[np.ndarray, float]:
        """UL-1: the (B, M, K) estimates and their noise."""
        variance = UPLINK_NOISE * _energy(self.combiners).max() / USERS
        effective = (self.combiners[:, None] @ self.by_ue).reshape(USERS, STATIONS, ANTENNAS)
        return (effective + self.noise(effective.shape, variance)).transpose(1, 2, 0), variance

    def broadcast(self, precoders: np.ndarray) -> tuple[float, float]:
        """Downlink training. Returns the sum-group rate and the sum MSE."""
        responses = (self.downlink @ precoders.reshape(-1, GROUPS)).reshape(USERS, -1, GROUPS)
        received = responses + self.noise(responses.shape, 1 / GROUPS)
        covariance = received @ received.conj().transpose(0, 2, 1)
        combiners = np.linalg.solve(covariance, received[np.arange(USERS), :, GROUP_OF_UE, None])
        adjoint = combiners.conj().transpose(0, 2, 1)
        self.combiners, self.combined = combiners[..., 0], (adjoint @ received)[:, 0]
        gains, noise = (adjoint @ responses)[:, 0], _energy(combiners)
        signal = np.abs(gains[np.arange(USERS), GROUP_OF_UE]) ** 2
        sinr = signal / (_energy(gains) - signal + noise)
        rate = np.log2(1 + sinr.reshape(GROUPS, GROUP_SIZE).min(1)).sum()
        return rate, (_energy(gains - MEMBERSHIP) + noise).sum()


def _energy(array: np.ndarray) -> np.ndarray:
    parts = np.ascontiguousarray(array).reshape(len(array), -1).view(float)
    return np.einsum("ij,ij->i", parts, parts)


def _scaled(precoders: np.ndarray, least_power: float) -> np.ndarray:
    return precoders / np.sqrt(np.maximum(_energy(precoders), least_power))[:, None, None]


def _solve(
    channels: np.ndarray, variance: float, right: np.ndarray, anchor: np.ndarray | None = None
) -> np.ndarray:
    """(A + λI)⁻¹ (A · anchor + right) at the smallest λ that meets each BS's limit."""
    covariance = channels @ channels.conj().transpose(0, 2, 1)
    covariance -= channels.shape[2] * variance * np.eye(ANTENNAS)
    if anchor is not None:
        right = right + covariance @ anchor
    values, vectors = np.linalg.eigh(covariance)
    rotated = vectors.conj().transpose(0, 2, 1) @ right
    energies = (rotated.real**2 + rotated.imag**2).sum(2)
    dual = np.maximum(0, 1e-10 * np.abs(values).sum(1) - values[:, 0])
    for _ in range(50):
        inverse = 1 / (values + dual[:, None])
        shares = energies * inverse**2
        power = shares.sum(1)
        excess = np.maximum(np.sqrt(power) - 1, 0)
        if excess.max() < 1e-4:
            break
        dual += excess * power / (shares * inverse).sum(1)
    return vectors @ (rotated * inverse[:, :, None])


def _trained(scheme: str, drop: Drop, steps: Sequence[float], count: int) -> Iterator[np.ndarray]:
    for iteration in range(count):
        step = steps[min(max(iteration - 1, 0), len(steps) - 1)]
        if scheme in ("br", "local-mmse"):
            channels, variance = drop.send_ue_pilots()
            wanted = channels @ MEMBERSHIP
        else:
            residual = scheme == "gb-residual"
            wanted, variance = drop.send(MEMBERSHIP - drop.combined if residual else MEMBERSHIP)
            channels = wanted

        if iteration == 0 or scheme == "local-mf":
            precoders = _scaled(wanted, 0)
        elif scheme == "local-mmse":
            precoders = _solve(channels, variance, wanted)
        elif scheme == "gb-residual":
            precoders = _scaled(precoders + 2 * step * wanted, 1)
        elif scheme == "gb":
            precoders = _scaled(precoders + 2 * step * (wanted - drop.send(drop.combined)[0]), 1)
        else:
            best = _solve(channels, variance, wanted - drop.send(drop.combined)[0], precoders)
            precoders = precoders + step * (best - precoders)
        yield precoders


def _central(drop: Drop, count: int) -> Iterator[np.ndarray]:
    variance = UPLINK_NOISE * UE_ANTENNAS / (USERS * UE_ANTENNAS)
    estimate = (drop.channel + drop.noise(drop.channel.shape, variance)).transpose(0, 2, 1, 3)
    for precoders in centralized.design(estimate, GROUP_OF_UE, drop.combiners, count):
        yield precoders.transpose(0, 2, 1)


def simulate_drop(scheme: str, seed: int, steps: Sequence[float], iterations: int) -> np.ndarray:
    """The sum-group rate and the sum MSE of each iteration."""
    drop = Drop(seed)
    if scheme == "centralized":
        designs = _central(drop, iterations)
    else:
        designs = _trained(scheme, drop, steps or [0.0], iterations)
    return np.array([drop.broadcast(precoders) for precoders in designs])
