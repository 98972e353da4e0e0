"""`ergodic`: rates by the hardening bound, over many fading draws of each placement."""

import hashlib
import os
from collections.abc import Iterable

import xarray as xr
from numpy.typing import ArrayLike

from cfjax._src.arguments import known_name, whole_number
from cfjax._src.campaigns.campaign import MAX_DROPS, Options, begun
from cfjax._src.campaigns.cluster import Client
from cfjax._src.ergodic import request
from cfjax._src.ergodic.names import DEFAULT_REALIZATIONS, DEFAULT_SETUPS
from cfjax._src.errors import InputError
from cfjax._src.runtime.progress import Progress
from cfjax._src.scenario.scenario import Scenario
from cfjax._src.studies.description import request_for
from cfjax._src.studies.ergodic_job import ErgodicJob
from cfjax._src.studies.planning import DEFAULT_DROPS, MAX_SEED, checked_scenario
from cfjax._src.studies.points import Over, points_of

# A checkpoint file or a cluster's task holds about so many realizations, and at least one setup.
_REALIZATIONS_PER_BATCH, _MOST_SETUPS_PER_BATCH = 512, 16


def ergodic(
    scenario: Scenario | None = None,
    schemes: str | Iterable[str] | None = None,
    *,
    setups: int | None = None,
    realizations: int = DEFAULT_REALIZATIONS,
    covariances: ArrayLike | str | os.PathLike[str] | None = None,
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
    """Downlink rates of single-antenna UEs by the hardening bound, in double precision.

    The groups send one round of uplink pilots, the BSs form MMSE estimates, and powers follow the
    statistics alone. There are no downlink pilots, so UE k of group g knows only its mean gain:

        SINR_k = |E h_kᴴ w_g|² / (Σ_i E |h_kᴴ w_i|² − |E h_kᴴ w_g|² + σ²)
        ue_rate = (1 − pilot symbols / block_size) · log2(1 + SINR_k)

    docs/ergodic.md has the precoders and the power rules.

    Args:
        scenario: The paper's by default, with one antenna at each UE.
        schemes: Names in a list or between commas. By default "mr", "l-mmse", "lp-mmse", "mmse",
            "p-mmse" and "p-rzf". Also "mr-normalized", "mr-max-min" and "mr-normalized-max-min".
        setups: Placements: those that `simulate` draws with this seed. By default 20, or as many as
            `covariances` holds.
        realizations: Fading draws of each. "mr" and "mr-max-min" are exact, and need none.
        covariances: (B, K, M, M) in physical gains, or (setups, B, K, M, M), or a .npy file of
            either. They take the place of the drawn placement, and set the sizes.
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
        `group_rate`, `sum_group_rate`, `min_rate`, `bs_power`, `pilot` and `serving`.

    Example:
        >>> scenario = cfjax.Scenario(base_stations=4, bs_antennas=5, groups=3, group_size=2)
        >>> cfjax.ergodic(scenario, "mr", setups=3).ue_rate.shape
        (1, 3, 6)
    """
    given, names = request.checked_covariances(covariances), request.checked_schemes(schemes)
    base = checked_scenario(scenario)
    labels, scenarios = points_of(base, over, lambda each: request.fitted_scenario(each, given))
    if setups is None and (given is None or (ci_width is not None and len(given) == 1)):
        setups = DEFAULT_SETUPS if ci_width is None else DEFAULT_DROPS
    setups = whole_number("setups", len(given) if setups is None else setups, 1, MAX_DROPS)  # type: ignore[arg-type]
    realizations = whole_number("realizations", realizations, 2, MAX_DROPS)
    seed = whole_number("seed", seed, 0, MAX_SEED)
    keeps = bool(keep) and bool(known_name(keep, ["covariances"], "array to keep"))
    if given is not None:
        request.warn_of_units(scenarios[0], given)
        if 1 < len(given) < setups:
            raise InputError(f"setups is {setups}, but the covariances hold only {len(given)}.")
    if batch_size is None:
        batch_size = min(max(_REALIZATIONS_PER_BATCH // realizations, 1), _MOST_SETUPS_PER_BATCH)
    options = Options(setups, batch_size, out, overwrite, ci_width, client, progress).checked()
    jobs = [ErgodicJob(each, names, realizations, seed, keeps, given) for each in scenarios]
    described = request_for(
        labels,
        scenarios,
        schemes=names,
        realizations=realizations,
        seed=seed,
        keep=["covariances"] * keeps,
        channels=None if given is None else hashlib.sha256(given.tobytes()).hexdigest(),
        drop_order=None,
    )
    with begun(jobs, labels, options, described) as campaign:
        return campaign.run()
