"""`ergodic`: the rates of either link, over many fading draws of each placement."""

import hashlib
import os
from collections.abc import Iterable
from typing import Any

import xarray as xr
from numpy.typing import ArrayLike

from cfjax._src.arguments import known_name, whole_number
from cfjax._src.campaigns.campaign import MAX_DROPS, Options, begun
from cfjax._src.campaigns.cluster import Client
from cfjax._src.channels.own_model import ChannelModel
from cfjax._src.ergodic import request
from cfjax._src.ergodic.names import BOUNDS, DEFAULT_REALIZATIONS, DEFAULT_SETUPS, LINKS
from cfjax._src.errors import InputError
from cfjax._src.functional.ergodic_schemes import ErgodicSchemeLike, resolve_all
from cfjax._src.functional.setups import MAX_REALIZATIONS
from cfjax._src.imported.source import ChannelSource
from cfjax._src.imported.supply import Supply
from cfjax._src.imported.survey import survey
from cfjax._src.runtime.compilation import jax_settings
from cfjax._src.runtime.identity import Traces
from cfjax._src.runtime.progress import Progress
from cfjax._src.scenario.scenario import Scenario
from cfjax._src.studies.description import request_for
from cfjax._src.studies.ergodic_job import ErgodicJob
from cfjax._src.studies.planning import DEFAULT_DROPS, MAX_SEED, checked_scenario, fitted, opened
from cfjax._src.studies.points import Over, points_of

# A checkpoint file or a cluster's task holds about so many realizations, and at least one setup.
_REALIZATIONS_PER_BATCH, _MOST_SETUPS_PER_BATCH = 512, 16


def ergodic(
    scenario: Scenario | None = None,
    schemes: ErgodicSchemeLike | Iterable[ErgodicSchemeLike] | None = None,
    *,
    link: str = "downlink",
    bound: str = "hardening",
    setups: int | None = None,
    realizations: int = DEFAULT_REALIZATIONS,
    covariances: ArrayLike | str | os.PathLike[str] | None = None,
    channels: ChannelSource | ChannelModel | str | os.PathLike[str] | None = None,
    seed: int = 0,
    keep: str | None = None,
    over: Over | None = None,
    batch_size: int | None = None,
    out: str | os.PathLike[str] | None = None,
    overwrite: bool = False,
    ci_width: float | None = None,
    client: Client | str | None = None,
    progress: bool | Progress | None = None,
) -> xr.Dataset:
    """Ergodic rates of single-antenna UEs, in the downlink or the uplink, in double precision.

    The groups send one round of uplink pilots, the BSs form MMSE estimates, and powers follow the
    statistics alone. There are no downlink pilots, so UE k of group g knows only its mean gain:

        SINR_k = |E h_kᴴ w_g|² / (Σ_i E |h_kᴴ w_i|² − |E h_kᴴ w_g|² + σ²)
        ue_rate = (1 − pilot symbols / block_size) · log2(1 + SINR_k)

    In the uplink, the BSs combine with v_k, and UE i sends with the power p_i:

        SINR_k = p_k |E v_kᴴ h_k|² / (Σ_i p_i E |v_kᴴ h_i|² − p_k |E v_kᴴ h_k|² + σ² E ‖v_k‖²)

    docs/ergodic-schemes.md has the directions and the power rules.

    Args:
        scenario: The paper's by default, with one antenna at each UE.
        schemes: Names in a list or between commas, or `ErgodicScheme`s. By default "mr", "l-mmse",
            "lp-mmse", "mmse", "p-mmse" and "p-rzf". Also "mr-normalized", and in the uplink
            "team-mmse" and "stripe-mmse". Options follow, as in "p-mmse+max-min": "+max-min" or
            "+sum-rate", and in the uplink "+fractional" and "+no-lsfd".
        link: "downlink", or "uplink", which needs groups of one UE.
        bound: "hardening", as above. "instantaneous" rates the centralized uplink schemes with a
            decoder that knows the estimates, and leaves the others with the hardening bound.
        setups: Placements: those that `simulate` draws with this seed. By default 20, or as many as
            `covariances` or `channels` hold.
        realizations: Fading draws of each. "mr" is exact with any options, and needs none.
        covariances: (B, K, M, M) in physical gains, or (setups, B, K, M, M), or a file of
            either. They take the place of the drawn placement, and set the sizes.
        channels: Or large-scale gains from `open_channels` or a `ChannelModel`, for uncorrelated
            Rayleigh fading.
        seed: Of the placements, the fading and the noise.
        keep: "covariances" adds `covariance` and `error_covariance` to the result.
        over: A list of values for each scenario key to sweep, as for `sweep`.
        batch_size: The setups in a checkpoint file or a cluster's task.
        out: A folder for the results and a checkpoint. The same call resumes there, and one with
            more setups or further schemes computes only those.
        overwrite: Discard what an earlier run left in `out`, and start afresh.
        ci_width: Stop when the 95% interval of each scheme's mean sum-group rate is at most this
            wide from end to end, in bps/Hz. `setups` is then the cap, by default 1,000.
        client: A `distributed.Client` or a Dask scheduler's address, to compute on that cluster.
        progress: True for a bar, or a function of (stage, done, total).

    Returns:
        A Dataset with `ue_rate` (scheme, setup, ue) in bps/Hz, after the pilots' share, and
        `group_rate`, `sum_group_rate`, `min_rate`, `converged`, `pilot` and `serving`. The powers
        in W are `ue_power` in the uplink, and `link_power` and `bs_power` in the downlink.

    Example:
        >>> scenario = cfjax.Scenario(base_stations=4, bs_antennas=5, groups=3, group_size=2)
        >>> cfjax.ergodic(scenario, "mr", setups=3).ue_rate.shape
        (1, 3, 6)
    """
    link, bound = known_name(link, LINKS, "link"), known_name(bound, BOUNDS, "bound")
    resolved, source = resolve_all(schemes, link), _gains(channels, covariances)
    request.check_bound(resolved, link, bound)
    matrices = request.checked_covariances(covariances)
    seed = whole_number("seed", seed, 0, MAX_SEED)

    def completed(scenario: Scenario) -> Scenario:
        scenario = request.with_one_antenna(scenario)
        if matrices is not None:
            scenario = request.for_covariances(scenario, matrices.shape[1:])
            request.check_line_of_sight(scenario, matrices)
        with jax_settings("double"):
            scenario = fitted(scenario, source)
        request.check_scenario(scenario, link, bound)
        return scenario

    labels, scenarios = points_of(checked_scenario(scenario), over, completed)
    given: list[Any] = [matrices] * len(scenarios)
    held, digest, order, summary = None, None, None, ""
    if matrices is not None:
        request.warn_of_units(scenarios[0], matrices)
        held, digest = len(matrices), hashlib.sha256(matrices.tobytes()).hexdigest()
    elif isinstance(source, ChannelSource):
        found = survey(source, scenarios[0])
        given = [Supply(source, seed, each.users, found.complete) for each in scenarios]
        digest, order, summary = found.digest, given[0].outline, found.summary
        held = None if source.is_pool else source.shape[0]
    if setups is None and (held is None or (ci_width is not None and held == 1)):
        setups = DEFAULT_SETUPS if ci_width is None else DEFAULT_DROPS
    setups = whole_number("setups", held if setups is None else setups, 1, MAX_DROPS)
    if held is not None and 1 < held < setups:
        kind = "gains" if matrices is None else "covariances"
        raise InputError(f"setups is {setups}, but the {kind} hold only {held}.")
    realizations = whole_number("realizations", realizations, 2, MAX_REALIZATIONS)
    keeps = bool(keep) and bool(known_name(keep, ["covariances"], "array to keep"))
    if batch_size is None:
        batch_size = min(max(_REALIZATIONS_PER_BATCH // realizations, 1), _MOST_SETUPS_PER_BATCH)
    options = Options(setups, batch_size, out, overwrite, ci_width, client, progress).checked()
    model = source if isinstance(source, ChannelModel) else None
    shared = resolved, link, bound, realizations, seed, keeps, model, summary, Traces()
    jobs = [ErgodicJob(each, own, *shared) for each, own in zip(scenarios, given, strict=True)]
    described = request_for(
        labels,
        scenarios,
        schemes=jobs[0].names,
        link=link,
        bound=bound,
        realizations=realizations,
        seed=seed,
        keep=["covariances"] * keeps,
        functions={"the channel model": {}} if model else {},
        channels=digest,
        drop_order=order,
    )
    with begun(jobs, labels, options, described) as campaign:
        return campaign.run()


def _gains(channels: Any, covariances: Any) -> ChannelSource | ChannelModel | None:
    if channels is not None and covariances is not None:
        raise InputError("channels and covariances both give the statistics. Keep one.")
    source = opened(channels)
    if isinstance(source, ChannelModel):
        are_gains = source.gains is not None and source.fading is None and source.ageing is None
    else:
        are_gains = source is None or source.kind == "gains"
    if not are_gains:
        raise InputError(
            "Ergodic rates need the channels' statistics, and draw the fading themselves. Give "
            "large-scale gains (layout gains:bs,ue, or a ChannelModel of gains), or covariances."
        )
    return source
