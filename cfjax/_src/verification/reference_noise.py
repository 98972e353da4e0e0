"""The mean squared error of a BS's gradient, worked out from the paper's signal model.

Like `reference`, it takes nothing from the simulator.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from cfjax._src.verification.reference import Combiners, Precoders, System


class Air(NamedTuple):
    """The training's side of a scenario, in watts and symbols."""

    ue_power: float
    bs_noise: float
    boost: float
    """The factor by which the group-specific pilots are stronger than the power limits."""
    ul2_length: int
    dl_length: int


def squared_errors(
    system: System,
    precoders: Precoders,
    combiners: Combiners,
    air: Air,
    residual: bool,
    generator: np.random.Generator,
    samples: int = 4096,
) -> Float[np.ndarray, " samples"]:
    """E‖estimate − gradient‖² over the whole network, given each of many draws of UL-3's β.

    Every term falls as 1/τ. The β of UL-3 is random, since the UEs echo their own noise.
    """
    effective = np.einsum("bkmn,kn->bkm", system.channel, combiners)
    through = np.einsum("bkm,bgm->kg", effective.conj(), precoders)
    lengths = (abs(combiners) ** 2).sum(1)
    loudness = system.weights**2 * lengths
    ue_noise, symbols = system.noise / air.boost, air.dl_length

    strengths = (abs(effective) ** 2).sum((0, 2))
    echoed_noise = precoders.shape[1] * (loudness @ strengths) * ue_noise / symbols

    # The mean power per symbol of vᴴ Y, or of its residual, is a noncentral χ² variable.
    amplitude = np.linalg.norm(through - system.wanted * residual, axis=1)
    spread, shape = np.sqrt(lengths * ue_noise / (2 * symbols)), (samples, len(lengths))
    echo = (amplitude + spread * generator.standard_normal(shape)) ** 2
    echo += spread**2 * generator.chisquare(2 * symbols - 1, shape)

    # The loudest UE sets β, and a BS's estimate has noise of σ² / (τ β) in each entry.
    loudest = (loudness * echo).max(1) / symbols
    if not residual:
        loudest += loudness.max() / air.ul2_length
    return 4 * (echoed_noise + precoders.size * air.bs_noise / air.boost * loudest / air.ue_power)
