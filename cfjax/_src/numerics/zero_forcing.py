"""The directions of regularised zero forcing, through the smaller of its two linear systems."""

from functools import partial

import jax
import jax.numpy as jnp
from jax.typing import ArrayLike
from jaxtyping import Array, Float

from cfjax._src.numerics.elementary import transposed
from cfjax._src.numerics.gram import packed_gram
from cfjax._src.numerics.guards import reciprocal_or_zero
from cfjax._src.numerics.hermitian import inverse_factor
from cfjax._src.numerics.layout import barrier
from cfjax._src.numerics.pair import Pair, matmul, real_matmul


def regularized_directions(
    effective: Float[Pair, "K M B"],
    membership: Float[Array, "G K"],
    regularization: Float[ArrayLike, ""],
    serving: Float[Array, "G B"] | None = None,
) -> Float[Pair, "G M B"]:
    """(Σ_k h_k h_kᴴ + αI)⁻¹ Σ_{k in g} h_k for each group, scaled to unit norm.

    `effective` holds the uplink channels h_k, so UE k receives h_kᴴ w. α is `regularization`.
    """
    users, antennas, stations = effective.shape
    arguments = effective, membership, regularization, serving
    # The larger of the two systems is singular but for α, which rounding swamps at a high SNR.
    few = min((users - 1) // antennas, stations)
    if few == stations:
        directions = _by_antennas(few, *arguments)
    elif few == 0 or serving is None:
        directions = _by_users(*arguments)
    else:
        small = serving.sum(1).max() <= few
        directions = jax.lax.cond(small, partial(_by_antennas, few), _by_users, *arguments)
    norms = jnp.sqrt(barrier(directions.abs2().sum(1)).sum(1))
    return directions * reciprocal_or_zero(norms)[:, None, None]


def _by_users(
    effective: Float[Pair, "K M B"],
    membership: Float[Array, "G K"],
    regularization: Float[ArrayLike, ""],
    serving: Float[Array, "G B"] | None,
) -> Float[Pair, "G M B"]:
    """Through the K × K system that the push-through identity leaves."""
    users, antennas, stations = effective.shape
    rows = effective.reshape(users, -1)
    columns = transposed(rows)

    def solve(reach: Array, members: Array) -> Pair:
        gram = packed_gram(columns, rows, jnp.tile(reach, antennas))
        factor = inverse_factor(gram + regularization * jnp.eye(users, dtype=gram.dtype))
        whitened = factor.conj().map(lambda part: real_matmul(members, part))
        return matmul(whitened, transposed(factor))

    if serving is None:
        amounts = solve(jnp.ones(stations, rows.dtype), membership)
    else:
        amounts = jax.vmap(solve)(serving, membership[:, None])[:, 0]
    directions = matmul(amounts, rows).reshape(-1, antennas, stations)
    return directions if serving is None else directions * serving[:, None]


def _by_antennas(
    most_stations: int,
    effective: Float[Pair, "K M B"],
    membership: Float[Array, "G K"],
    regularization: Float[ArrayLike, ""],
    serving: Float[Array, "G B"] | None,
) -> Float[Pair, "G M B"]:
    """Through the system of the serving antennas, which lie at `most_stations` BSs or fewer."""
    users, antennas, _ = effective.shape

    def solve(channels: Pair, members: Array) -> Pair:
        rows = channels.reshape(users, -1)
        gram = packed_gram(rows.conj(), rows.conj().transpose())
        factor = inverse_factor(gram + regularization * jnp.eye(len(gram), dtype=gram.dtype))
        sums = rows.map(lambda part: real_matmul(members, part))
        solution = matmul(matmul(sums, factor.conj()), factor.transpose())
        return solution.reshape(len(members), antennas, -1)

    def solve_in_cluster(reach: Array, members: Array) -> Pair:
        chosen = jnp.argsort(-reach)[:most_stations]
        solution = solve((effective * reach)[:, :, chosen], members[None])[0]
        placement = jax.nn.one_hot(chosen, len(reach), dtype=reach.dtype)
        return solution.map(lambda part: real_matmul(part, placement))

    if serving is None:
        return solve(effective, membership)
    return jax.vmap(solve_in_cluster)(serving, membership)
