"""The paper's definitions in plain complex JAX, in physical units.

Nothing here comes from the simulator, and no derivative is written by hand. The paper's gradient
is 2 ∂/∂w*, the conjugate of what `jax.grad` returns.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import optax
from jaxtyping import Complex, Float

Precoders = Complex[Any, "B G M"]
Combiners = Complex[Any, "K N"]


class System(NamedTuple):
    channel: Complex[Any, "B K M N"]
    wanted: Float[Any, "K G"]
    """1 where the stream is the UE's own."""
    weights: Float[Any, " K"]
    serving: Float[Any, "B G"]
    power: Float[Any, ""]
    """ρ_BS."""
    noise: Float[Any, ""]
    """σ² at a UE antenna."""


class LocalModel(NamedTuple):
    """The Lagrangian around one point."""

    value: Float[Any, ""]
    gradient: Precoders
    curvature: Float[Any, ""]
    """Its second derivative along a given direction."""
    hessian_blocks: Complex[Any, "B M M"]
    """C_b."""
    group_blocks: Complex[Any, "B M M"]
    """D_b."""


def gains(channel: Any, precoders: Precoders, combiners: Combiners) -> Complex[Any, "K G"]:
    """Σ_b v_kᴴ H_bkᴴ w_bg."""
    return jnp.einsum("bkm,bgm->kg", effective(channel, combiners).conj(), precoders)


def effective(channel: Any, combiners: Combiners) -> Complex[Any, "B K M"]:
    return (channel * combiners[:, None]).sum(-1)


def sum_mse(system: System, precoders: Precoders, combiners: Combiners) -> Float[Any, ""]:
    return _sum_mse_of_gains(system, gains(system.channel, precoders, combiners), combiners)


def _sum_mse_of_gains(system: System, through: Any, combiners: Combiners) -> Float[Any, ""]:
    """Σ_k ω_k E|v_kᴴ y_k − d|², for independent symbols of unit power."""
    errors = _energy(through - system.wanted, 1) + system.noise * _energy(combiners, 1)
    return system.weights @ errors


def _energy(array: Any, axis: Any = None) -> Any:
    return (array.real**2 + array.imag**2).sum(axis)


def gradient(system: System, precoders: Precoders, combiners: Combiners) -> Precoders:
    return jax.grad(sum_mse, 1)(system, precoders, combiners).conj()


def gradients(system: System, precoders: Any, combiners: Any) -> Complex[Any, "points B G M"]:
    return jax.lax.map(lambda point: gradient(system, *point), (precoders, combiners))


def mmse_combiners(system: System, precoders: Precoders) -> Combiners:
    """(R Rᴴ + σ² I)⁻¹ R e_g, by the SVD of R: the inverse would lose digits at a high SNR."""
    responses = jnp.einsum("bkmn,bgm->kng", system.channel.conj(), precoders)
    left, values, right = jnp.linalg.svd(responses, full_matrices=False)
    shrunk = values / (values**2 + system.noise) * (right * system.wanted[:, None]).sum(-1)
    return (left * shrunk[:, None]).sum(-1)


def descent(
    system: System, first_combiners: Combiners, relative_steps: Float[Any, " steps"]
) -> tuple[Complex[Any, "steps+1 B G M"], Float[Any, " steps"]]:
    """Centralized projected descent from the matched filter: all its precoders, and each α.

    Each α is a relative step over the Lipschitz constant of the gradient, so it suits any system.
    """

    def scale_to_limit(precoders: Precoders, least_power: Any) -> Precoders:
        served = precoders * system.serving[..., None]
        power = jnp.maximum(_energy(served, (1, 2)), least_power)
        return served * jnp.sqrt(system.power / jnp.where(power > 0, power, 1))[:, None, None]

    def step(precoders: Precoders, share: Any) -> tuple[Precoders, tuple]:
        combiners = mmse_combiners(system, precoders)
        weighted = effective(system.channel, combiners) * jnp.sqrt(system.weights)[:, None]
        rows = weighted.swapaxes(0, 1).reshape(len(combiners), -1)
        size = share / (2 * jnp.linalg.norm(rows, 2) ** 2)
        optimizer = optax.sgd(size)
        slope = gradient(system, precoders, combiners)
        change, _ = optimizer.update(slope, optimizer.init(precoders))
        moved = scale_to_limit(optax.apply_updates(precoders, change), system.power)
        return moved, (moved, size)

    first = scale_to_limit(_group_channels(system, first_combiners), 0)
    _, (later, sizes) = jax.lax.scan(step, first, relative_steps)
    return jnp.concatenate([first[None], later]), sizes


def _group_channels(system: System, combiners: Combiners) -> Precoders:
    shares = system.wanted * system.weights[:, None]
    return jnp.einsum("bkm,kg->bgm", effective(system.channel, combiners), shares)


def local_model(
    system: System,
    precoders: Precoders,
    combiners: Combiners,
    duals: Float[Any, " B"],
    direction: Precoders,
) -> LocalModel:
    def lagrangian(precoders: Precoders) -> Any:
        excess = _energy(precoders, (1, 2)) - system.power
        return sum_mse(system, precoders, combiners) + duals @ excess

    antennas = precoders.shape[-1]
    through = gains(system.channel, precoders, combiners)

    def hessian_block(station: tuple) -> Any:
        channel, precoder, dual = station

        def moved(parts: Any) -> Any:
            """The Lagrangian, less a constant, when this BS changes its first precoder."""
            change = parts[:antennas] + 1j * parts[antennas:]
            extra = gains(channel[None], change[None, None], combiners)[:, 0]
            errors = _sum_mse_of_gains(system, through.at[:, 0].add(extra), combiners)
            return errors + dual * _energy(precoder + change)

        real = jax.hessian(moved)(jnp.zeros(2 * antennas))
        return real[:antennas, :antennas] + 1j * real[antennas:, :antennas]

    (value, slope), (_, bend) = jax.jvp(jax.value_and_grad(lagrangian), (precoders,), (direction,))
    group = _group_channels(system, combiners)
    mean_weight = system.weights @ system.wanted / system.wanted.sum(0)
    covariance = jnp.einsum("bgm,bgn->bmn", group / mean_weight[:, None], group.conj())
    return LocalModel(
        value=value,
        gradient=slope.conj(),
        curvature=(bend * direction).real.sum(),
        hessian_blocks=jax.lax.map(hessian_block, (system.channel, precoders[:, 0], duals)),
        group_blocks=2 * (covariance + duals[:, None, None] * jnp.eye(antennas)),
    )


def ue_rates(system: System, precoders: Precoders) -> Float[Any, " K"]:
    """log2(1 + SINR) with MMSE combiners."""
    combiners = mmse_combiners(system, precoders)
    powers = abs(gains(system.channel, precoders, combiners)) ** 2
    disturbance = (powers * (1 - system.wanted)).sum(1) + system.noise * _energy(combiners, 1)
    return jnp.log1p((powers * system.wanted).sum(1) / disturbance) / jnp.log(2)


def allocation_slopes(
    system: System, strengths: Float[Any, " K"], powers: Float[Any, " G"]
) -> Float[Any, " G"]:
    """The gradient of Appendix B's objective, Σ_k σ² / (p_g c_kk²), with `strengths` for c_kk²."""
    return jax.grad(lambda p: (system.noise / (system.wanted @ p * strengths)).sum())(powers)
