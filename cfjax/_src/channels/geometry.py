"""Positions of one drop, and the distances between them."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import DTypeLike
from jaxtyping import Array, Float, Int, PRNGKeyArray

from cfjax._src.channels.randomness import Stream
from cfjax._src.numerics.noise import uniform
from cfjax._src.scenario.grouping import gather_group, group_sizes
from cfjax._src.scenario.layout import layout
from cfjax._src.scenario.scenario import Scenario
from cfjax._src.scenario.traced import as_array


class Geometry(eqx.Module):
    """Positions count from `corner`, so that map coordinates keep their digits in float32."""

    corner: Float[np.ndarray, "2"]
    sides: Float[np.ndarray, "2"]
    bs_positions: Float[np.ndarray, "B 2"] | None
    ue_positions: Float[np.ndarray, "K 2"] | None
    sizes_by_location: Int[np.ndarray, " G"] | None
    base_stations: int = eqx.field(static=True)
    users: int = eqx.field(static=True)
    wraps: bool = eqx.field(static=True)

    @staticmethod
    def of(scenario: Scenario, dtype: DTypeLike) -> "Geometry":
        bs_positions, corner, sides = layout(scenario)
        fixed = scenario.ue_positions_m
        by_location = scenario.grouping == "location" and fixed is None
        return Geometry(
            corner=corner.astype(dtype),
            sides=sides.astype(dtype),
            bs_positions=(
                None if scenario.bs_layout == "random" else (bs_positions - corner).astype(dtype)
            ),
            ue_positions=None if fixed is None else (as_array(fixed) - corner).astype(dtype),
            sizes_by_location=np.array(group_sizes(scenario), np.int32) if by_location else None,
            base_stations=scenario.base_stations,
            users=scenario.users,
            wraps=scenario.wrap_around,
        )

    def place_base_stations(self, key: PRNGKeyArray) -> Float[Array, "B 2"]:
        if self.bs_positions is not None:
            return jnp.asarray(self.bs_positions)
        return (
            uniform(key, self.base_stations, self.sides.dtype, Stream.BS_POSITIONS)
            * self.sides[None]
        )

    def place_users(self, key: PRNGKeyArray) -> Float[Array, "K 2"]:
        if self.ue_positions is not None:
            return jnp.asarray(self.ue_positions)
        unit = uniform(key, self.users, self.sides.dtype, Stream.UE_POSITIONS)
        positions = unit * self.sides[None]
        if self.sizes_by_location is None:
            return positions
        # Renumbering the UEs, not the groups, keeps one membership for all drops.
        # Near-ties must fall the same way in both precisions, hence float32.
        rounded = unit.astype(jnp.float32) * self.sides.astype(jnp.float32)[None]
        sizes = jnp.asarray(self.sizes_by_location)
        assigned, _ = jax.lax.scan(
            lambda assigned, group: (gather_group(rounded, assigned, group, sizes[group]), None),
            jnp.full(self.users, -1, jnp.int32),
            jnp.arange(len(sizes), dtype=jnp.int32),
        )
        return positions[jnp.argsort(assigned)]

    def offsets(
        self, targets: Float[Array, "T 2"], origins: Float[Array, "O 2"]
    ) -> Float[Array, "2 T O"]:
        """x and y from each origin to each target, the short way round if the area wraps."""
        offsets = targets.T[:, :, None] - origins.T[:, None, :]
        if not self.wraps:
            return offsets
        sides = self.sides[:, None, None]
        return offsets - sides * jnp.round(offsets / sides)

    def separations(self, positions: Float[Array, "K 2"]) -> Float[Array, "K K"]:
        """Distances for a correlation kernel.

        A wrapped area uses chords of the torus: they equal short distances, and unlike long ones
        they always give a valid covariance.
        """
        offsets = self.offsets(positions, positions)
        if self.wraps:
            diameters = self.sides[:, None, None] / np.pi
            offsets = diameters * jnp.sin(offsets / diameters)
        return jnp.hypot(*offsets)
