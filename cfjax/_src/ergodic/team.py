"""Team MMSE combiners (Miretti, Björnson and Gesbert, arXiv:2104.15027).

Each BS knows only some estimates, and together the BSs' summed signals have the least MSE. At BS b,
X_b holds the estimates times the UEs' amplitudes, and Z_b is the covariance of errors and noise.
"""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Complex

from cfjax._src.ergodic.directions import floors, local, prepare_local
from cfjax._src.ergodic.realizations import Columns
from cfjax._src.ergodic.setups import Setup
from cfjax._src.numerics.blocks import adjoint, identity_like, inverse_roots, product, solved
from cfjax._src.numerics.hermitian import contract

Squares = Complex[Array, "B K K"]


def _inverse(matrices: Array) -> Array:
    roots = inverse_roots(matrices)
    return product(roots, adjoint(roots))


def prepare_team(setup: Setup) -> tuple[tuple[Array, Array], Squares]:
    """Each BS mixes its L-MMSE combiners F_b with constant columns a_bk.

    With Π_b = E[X_bᴴ F_b], they solve a_bk + Σ_{j≠b} Π_j a_jk = e_k over k's cluster. So
    (I − Π_b) a_bk is the same at all those BSs, and one K × K system for each UE gives it.
    """
    prepared, amplitudes = prepare_local(setup, partial=False), jnp.sqrt(setup.ue_powers)
    responses = setup.mean(lambda each: product(adjoint(each), local(setup, each, prepared)))
    identity = identity_like(responses)
    gains = _inverse(identity - responses * jnp.outer(amplitudes, amplitudes))
    systems = identity + contract("bk,bij->kij", setup.serving + 0j, gains - identity)
    common = jnp.diagonal(_inverse(systems), axis1=0, axis2=2)
    return prepared, contract("bij,jk->bik", gains, common) * amplitudes[:, None]


def team(
    setup: Setup, estimates: Columns, prepared: tuple[tuple[Array, Array], Squares]
) -> Columns:
    return product(local(setup, estimates, prepared[0]), prepared[1])


def _stage(setup: Setup, estimates: Columns, left: Squares) -> tuple[Columns, Columns]:
    """X and (Z + X U Xᴴ)⁻¹ X U, where U is the error that the later BSs leave on average."""
    heard = estimates * jnp.sqrt(setup.ue_powers)
    weighted, floor = product(heard, left), floors(setup, setup.ue_powers[None])
    return heard, solved(product(weighted, adjoint(heard)) + floor, weighted)


def prepare_stripe(setup: Setup) -> Squares:
    """Each BS's U, from the end of the stripe to its start."""

    def earlier(left: Array, station: Array) -> tuple[Array, Array]:
        own = setup.at(station)

        def removed(estimates: Columns) -> Array:
            heard, combiners = _stage(own, estimates, left)
            return product(adjoint(heard), combiners)

        return left - product(left, own.mean(removed)), left[0]

    stations, users = setup.serving.shape
    last = jnp.eye(users, dtype=setup._realizations.errors.dtype)[None]
    return jax.lax.scan(earlier, last, jnp.arange(stations, dtype=jnp.int32), reverse=True)[1]


def stripe(setup: Setup, estimates: Columns, left: Squares) -> Columns:
    """Each BS makes up for the error of those before it, whose estimates it knows."""

    def later(error: Array, stage: tuple[Array, Array]) -> tuple[Array, Array]:
        combiners = product(stage[1], error)
        return error - product(adjoint(stage[0]), combiners), combiners

    return jax.lax.scan(later, left[-1], _stage(setup, estimates, left))[1]
