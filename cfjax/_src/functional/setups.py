"""One setup of an ergodic study: its statistics, and its moments over the fading."""

from typing import Any

import jax.numpy as jnp
from jaxtyping import Array, Complex, Int, UInt32

from cfjax._src.air.resources import Resources
from cfjax._src.channels.drawing import Propagation
from cfjax._src.ergodic import moments
from cfjax._src.ergodic.setups import make_setup
from cfjax._src.functional.drops import drop_key
from cfjax._src.numerics.noise import fold_in
from cfjax._src.numerics.tiles import composed

# Apart from the numbers that drawing and training fold into a drop's key.
_REALIZATIONS = 110


def setup_at(
    propagation: Propagation,
    resources: Resources,
    pilot_length: int,
    directions: list[str],
    at_once: int,
    realizations: Int[Array, ""],
    seed: UInt32[Array, " 3"],
    index: UInt32[Array, ""],
    covariances: Complex[Array, "B K M M"] | None,
) -> dict[str, Any]:
    """What the power rules need of the setup with this index, and each direction's moments."""
    key = drop_key(seed, index)

    def averaged(setup: Any) -> dict[str, Any]:
        span = jnp.stack([0, realizations])
        sums = moments.summed(setup, directions, fold_in(key, _REALIZATIONS), span, at_once)
        kept = "gains", "pilots", "serving", "covariances", "errors", "positions"
        means = {name: [each / realizations for each in sums[name]] for name in sums}
        return {name: getattr(setup, name) for name in kept} | {"moments": means}

    return composed(
        averaged, lambda: make_setup(propagation, resources, pilot_length, key, covariances)
    )
