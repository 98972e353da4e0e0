"""What one BS and one UE know. Neither is handed the channel."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import equinox as eqx
import jax
from jax.typing import ArrayLike
from jaxtyping import Array, Complex, Float, Inexact, Int, Real

from cfjax._src.air.combining import combine, fitted_combiners, mmse_combiners
from cfjax._src.air.pilots import Pilots
from cfjax._src.arguments import short_repr
from cfjax._src.errors import InputError
from cfjax._src.numerics.pair import Pair


class ByResource(dict[str, Array]):
    def __missing__(self, resource: Any) -> Array:
        raise InputError(
            f"{short_repr(resource)} is not in its uplink {tuple(self)}, so the BS has not "
            "received it."
        )


def _flattened(values: ByResource) -> tuple[Any, Any]:
    return tuple(values.values()), tuple(values)


jax.tree_util.register_pytree_node(
    ByResource, _flattened, lambda names, values: ByResource(zip(names, values, strict=True))
)


class Station(eqx.Module):
    """All that one BS knows in one iteration, which cfjax hands to `Scheme.update`.

    Its power limit is 1, and so is a UE's noise power. UE k has the weight ω_k and the combiner
    v_k, and hears group g with the gain a[k,g] of `sinr`. If the UEs send the paper's signals,
    the rows of the BS's least-squares estimates are, up to noise and pilot contamination:

        "ul1" (K, M): h_k = H_k v_k, the effective channel of UE k
        "ul2" (G, M): f_g = Σ_{k in g} ω_k h_k, the channel of group g
        "ul3" (G, M): c_g = Σ_k ω_k a[k,g] h_k, the echo of the downlink
        "ul2-ul3" (G, M): f_g − c_g, minus half the sum MSE's gradient by this BS's w_g

    Attributes:
        precoders: (G, M), its precoders w of the last iteration.
        estimates: The array above for each entry of the scheme's `uplink`.
        noise_variance: For each of those, the variance of the BS's noise in one entry.
        membership: (G, K), 1 where a UE belongs to a group and 0 elsewhere.
        weights: (K,), the UEs' weights ω.
        serving: (G,), 1 for the groups that it serves and 0 for the others.
        iteration: Counted from 1.
        settings: This iteration's value of each of the scheme's `step_settings`.

    Example:
        Build one yourself to try a rule on numbers that you know.

        >>> station = cfjax.Station(
        ...     precoders=jnp.zeros((3, 5), complex),
        ...     estimates={"ul1": jnp.ones((6, 5), complex)},
        ...     noise_variance={"ul1": jnp.array(0.01)},
        ...     membership=jnp.array(np.eye(3).repeat(2, axis=1)),
        ...     weights=jnp.array([1.0, 1, 1, 2, 2, 2]),
        ...     serving=jnp.ones(3),
        ... )
        >>> print(station.group_channels[:, 0])
        [2.+0.j 3.+0.j 4.+0.j]
    """

    precoders: Complex[Array, "G M"]
    estimates: dict[str, Complex[Array, "_ M"]]
    noise_variance: dict[str, Float[Array, ""]]
    membership: Float[Array, "G K"]
    weights: Float[Array, " K"]
    serving: Float[Array, " G"]
    iteration: Int[ArrayLike, ""] = 2
    settings: Mapping[str, Float[Array, ""]] = eqx.field(default_factory=dict)

    @property
    def group_channels(self) -> Complex[Array, "G M"]:
        """(G, M), the rows f_g: the estimates of "ul2", or else Σ_{k in g} ω_k h_k of "ul1"."""
        if "ul2" in self.estimates:
            return self.estimates["ul2"]
        return (self.membership * self.weights[None]) @ self.estimates["ul1"]


class Terminal(eqx.Module):
    """All that one UE knows, which cfjax hands to the `ue_` methods of a `Scheme`.

    Its noise power and each BS's power limit are 1. In the T symbols of the downlink training,
    BS b sends group g's pilot p_g along its precoder w[b,g]. Signals are divided by √T, so that
    a pilot has unit norm, and the UE receives

        Y = Σ_g r_g p_gᴴ + noise, where r_g = Σ_b H_bᴴ w[b,g].

    Attributes:
        received: (N, T), the last Y. It is zero before the first.
        noise_variance: Of one entry of Y: 1 / T without a pilot offset, and 0 with perfect CSI.
        combiner: (N,), the combiner v that it trains with. The first is random, of unit norm.
        group: (G,), 1 for its own group and 0 for the others.
        pilot: (T,), the row pᴴ of its group's downlink pilot.
        uplink_pilot: The row of its group's pilot in "ul2", of unit norm.
        weight: Its weight ω in the sum MSE.
        power_limit: The power with which it arrives over a channel of gain 1, at full amplitude.
        iteration: Counted from 1.
        settings: This iteration's value of each of the scheme's `step_settings`.

    Example:
        A callback takes them out of a run. The examples of the methods go on from here.

        >>> seen = []
        >>> class Watched(cfjax.Scheme):
        ...     name, uplink, step_range = "watched", ("ul2",), None
        ...     def update(self, station, memory, step):
        ...         return station.group_channels, memory
        ...     def ue_data_combiner(self, terminal, memory):
        ...         jax.debug.callback(seen.append, terminal)
        ...         return terminal.combiner
        >>> scenario = cfjax.Scenario(base_stations=4, bs_antennas=5, groups=3, group_size=2)
        >>> channel = cfjax.draw_channel(scenario, jax.random.key(0))
        >>> _ = cfjax.train(scenario, Watched(), channel, jax.random.key(1), iterations=1)
        >>> jax.effects_barrier()
        >>> terminal = seen[0]
        >>> print(len(seen), terminal.received.shape, terminal.noise_variance)
        6 (2, 4) 0.25
    """

    received: Complex[Array, "N T"]
    noise_variance: Float[Array, ""]
    combiner: Complex[Array, " N"]
    group: Float[Array, " G"]
    pilot: Complex[Array, " T"]
    uplink_pilot: Complex[Array, " ul2_length"]
    weight: Float[Array, ""]
    power_limit: Float[Array, ""]
    iteration: Int[Array, ""]
    settings: Mapping[str, Float[Array, ""]]
    _pilots: Complex[Array, "T G"] | None
    _perfect: bool = eqx.field(static=True)

    @property
    def combined(self) -> Complex[Array, " T"]:
        """(T,), the row vᴴ Y. It equals `pilot` if the UE hears its own group alone, at gain 1.

        >>> by_hand = np.dot(np.conj(terminal.combiner), terminal.received)
        >>> np.allclose(terminal.combined, by_hand, atol=1e-5)
        True
        """
        return combine(Pair.of(self.combiner), Pair.of(self.received)).to_complex()

    @property
    def responses(self) -> Complex[Array, "N G"]:
        """(N, G), the matrix Ĝ whose column g is Y p_g, the least-squares estimate of r_g.

        >>> own = np.dot(terminal.responses, terminal.group)
        >>> np.allclose(own, np.dot(terminal.received, np.conj(terminal.pilot)))
        True
        """
        return self._downlink().correlate(Pair.of(self.received.T)).to_complex().T

    def spread(self, amounts: Inexact[Array, " G"]) -> Complex[Array, " T"]:
        """The row Σ_g amounts[g] p_gᴴ (T,), which carries the amounts (G,) on the downlink pilots.

        Sent in "ul3", amount g arrives in row g of the BSs' estimates.

        >>> np.allclose(terminal.spread(terminal.group + 0j), terminal.pilot)
        True
        """
        return self._downlink().spread(Pair.of(amounts)).to_complex()

    def fitted_combiner(self) -> Complex[Array, " N"]:
        """The combiner (N,) that brings vᴴ Y closest to pᴴ: v = (Y Yᴴ)⁻¹ Y p, the paper's (45).

        With perfect CSI it is `regularized_combiner(1)`, since Y then holds no noise.

        >>> y, p = np.array(terminal.received), np.conj(terminal.pilot)
        >>> np.allclose(terminal.fitted_combiner(), np.linalg.solve(y @ y.conj().T, y @ p), 1e-3)
        True
        """
        if self._perfect:
            return self.regularized_combiner(1.0)
        return fitted_combiners(Pair.of(self.received), Pair.of(self.pilot)).to_complex()

    def regularized_combiner(self, regularization: Real[ArrayLike, ""]) -> Complex[Array, " N"]:
        """The combiner (N,) v = (Ĝ Ĝᴴ + regularization · I)⁻¹ ĝ, for its group's column ĝ of Ĝ.

        A regularization of 1, the noise power, gives the MMSE combiner for those estimates. Ĝ Ĝᴴ
        is never formed, so it keeps its accuracy at a high SNR.

        >>> g = np.array(terminal.responses)
        >>> by_hand = np.linalg.solve(g @ g.conj().T + np.eye(2), np.dot(g, terminal.group))
        >>> np.allclose(terminal.regularized_combiner(1.0), by_hand, rtol=1e-3)
        True
        """
        return mmse_combiners(Pair.of(self.responses), self.group, regularization).to_complex()

    def _downlink(self) -> Pilots:
        matrix = None if self._pilots is None else Pair.of(self._pilots)
        return Pilots(len(self.pilot), len(self.group), matrix, self.noise_variance)


class Signal(NamedTuple):
    """What one UE sends in one resource, as `Scheme.ue_send` returns it.

    The UE sends the row s = `symbols` along the column d = `direction`. Before it correlates with
    the pilots, a BS has this, plus noise of its `noise_variance`:

        Σ_k H_k d_k s_k, without amplitudes
        Σ_k amplitude_k √power_limit_k H_k d_k s_k / (‖d_k‖ ‖s_k‖), with them

    Attributes:
        symbols: As long as the resource. None is the paper's row. "ul1" takes only None.
        direction: (N,). None is the combiner that the UE trains with.
        amplitude: None scales all UEs by the largest common √β that their limits allow, and the
            BSs divide it out. A number, clipped to between 0 and 1, is instead this UE's share of
            its full amplitude, and the BSs need no β.

    Example:
        Each UE sends its error at full power. `jax.eval_shape` checks a scheme without compiling.

        >>> class Loud(cfjax.Scheme):
        ...     name, uplink, step_range = "loud", ("ul3",), None
        ...     def ue_send(self, terminal, memory):
        ...         error = terminal.pilot - terminal.combined
        ...         return {"ul3": cfjax.Signal(error, amplitude=1.0)}, memory
        ...     def update(self, station, memory, step):
        ...         descent = cfjax.normalized(station.estimates["ul3"])
        ...         return station.precoders + 0.2 * descent, memory
        >>> scenario = cfjax.Scenario(base_stations=4, bs_antennas=5, groups=3, group_size=2)
        >>> channel, key = cfjax.draw_channel(scenario, jax.random.key(0)), jax.random.key(1)
        >>> jax.eval_shape(lambda: cfjax.train(scenario, Loud(), channel, key)).precoders.shape
        (4, 3, 5)
    """

    symbols: Complex[Array, " length"] | None = None
    direction: Complex[Array, " N"] | None = None
    amplitude: Real[ArrayLike, ""] | None = None
