"""Linear MMSE estimates of channels whose covariances the BSs know. They are not in the paper.

Sender j has the channel h_j ~ CN(0, R_j) at a BS, and sends its pilot with the amplitude a_j. The
covariances are blocks as numerics/blocks.py has them.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Complex, Float

from cfjax._src.numerics.blocks import adjoint, identity_like, inverse_roots, product, times
from cfjax._src.numerics.hermitian import contract

Blocks = Complex[Array, "B J m m"]


class Estimator(NamedTuple):
    filters: Blocks
    """a_j R_j Ψ⁻¹, where Ψ is the covariance of what a BS hears on j's pilot."""
    errors: Blocks
    """The covariance of h_j less its estimate."""


def shared_pilot_estimator(
    covariances: Blocks,
    amplitudes: Float[Array, " J"],
    sharing: Float[Array, "J J"] | None,
    noise: Float[Array, " #B"],
) -> Estimator:
    """For orthogonal pilots. `sharing` is 1 for two senders on one pilot; None if none are."""
    arriving = covariances * (amplitudes**2)[None, :, None, None]
    others = noise[:, None, None, None] * identity_like(covariances)
    if sharing is not None:
        rivals = sharing * (1 - jnp.eye(len(sharing), dtype=sharing.dtype))
        others = others + contract("ji,bimn->bjmn", rivals.astype(arriving.dtype), arriving)
    roots = inverse_roots(arriving + others)
    gains = times(times(covariances, roots), adjoint(roots))
    # R − a² R Ψ⁻¹ R would cancel at a high SNR.
    errors = times(gains, jnp.broadcast_to(others, gains.shape).astype(gains.dtype))
    return Estimator(gains * amplitudes[None, :, None, None], (errors + adjoint(errors)) / 2)


def joint_estimates(
    covariances: Blocks,
    sent: Complex[Array, "length J"],
    received: Complex[Array, "B length M"],
    noise: Float[Array, " #B"],
) -> tuple[Complex[Array, "B J M"], Blocks]:
    """For any pilots: the estimates and error covariances, from Σ_j sent[t, j] h_j + noise."""
    stations, senders, size, _ = covariances.shape
    width = len(sent) * size
    # Of the received block with each channel.
    cross = (sent[None, :, None, :, None] * covariances.swapaxes(1, 2)[:, None]).reshape(
        stations, width, senders, size
    )
    heard = contract("bxjn,sj->bxsn", cross, sent.conj()).reshape(stations, width, width)
    whitener = adjoint(inverse_roots(heard + noise[:, None, None] * identity_like(heard)))
    cross = contract("byx,bxjn->bjny", whitener, cross).conj()
    whitened = product(whitener, received.reshape(stations, width, -1))
    estimates = contract("bjny,byc->bjnc", cross, whitened).reshape(stations, senders, -1)
    return estimates, covariances - product(cross, adjoint(cross))
