"""One pass over a user's channels: check them, identify them, and say what they imply."""

import dataclasses
import hashlib
import math

import numpy as np
from jaxtyping import Bool, Complex, Float

from cfjax._src.errors import InputError, warn
from cfjax._src.formats.stored import counted, listing
from cfjax._src.imported.fitting import GAINS_ADVICE
from cfjax._src.imported.gains import ORDINARY_DB, no_link
from cfjax._src.imported.order import Indices
from cfjax._src.imported.source import ChannelSource
from cfjax._src.scenario.scenario import Scenario

BLOCK_ENTRIES = 2**18
# For the SNR of a UE's strongest link. The paper's scenario has about 30 dB, and channels of
# unit gain have 125 dB at its power and noise.
PLAUSIBLE_SNR_DB = (-30.0, 80.0)
_SUGGESTED_SNR_DB = 30.0
_MOST_NOTES = 10
_LOUDEST_NOISE_DBM = -10.0
# The power of such a link is close to the largest single-precision number.
MAX_SNR_DB = 300.0


@dataclasses.dataclass(frozen=True)
class Survey:
    """An SNR here is that of one link, per pair of antennas, at full BS power.

    Attributes:
        digest: SHA-256 of the shape, the values and their scale. The scenario, the file's name
            and its format do not enter.
        snr_db: The lowest and highest SNR over the links that are not zero; -inf if none is.
        typical_snr_db: The mean in dB of each UE's highest SNR in each drop.
        silent_ues: The UEs whose channels are zero in every drop.
        sometimes_silent_ues: The UEs whose channels are zero in some drops only.
        summary: Two or three lines for the terminal.
        complete: The positions of a pool that have no NaN.
    """

    digest: str
    snr_db: tuple[float, float]
    typical_snr_db: float
    silent_ues: tuple[int, ...]
    sometimes_silent_ues: tuple[int, ...]
    summary: str
    complete: Indices | None = dataclasses.field(default=None, compare=False, repr=False)


def survey(source: ChannelSource, scenario: Scenario) -> Survey:
    """Refuse entries that are not finite; warn of silent UEs and of an implausible SNR."""
    drops, base_stations, ues = source.shape[:3]
    identity: tuple = (source.shape, source._gain_db(0.0), source.noise_normalised)
    if source.is_pool or source.kind == "gains":
        identity += (source.is_pool, source.kind)
    digest = hashlib.sha256(repr(identity).encode())
    budget_db = np.reshape(scenario.bs_power_dbm, (-1, 1)) - scenario.ue_noise_dbm
    budget_db = budget_db + source._gain_db(scenario.ue_noise_dbm)
    # By UE, so that a pool's incomplete positions can be left out afterwards.
    lowest, highest = np.full(ues, math.inf), np.full(ues, -math.inf)
    strongest_sum, (live_links, heard) = np.zeros(ues), np.zeros((2, ues), np.int64)
    complete, only_real = np.ones(ues, bool), True

    step = max(1, BLOCK_ENTRIES // source._row_entries)
    for start in range(0, source._rows, step):
        rows = np.arange(start, min(start + step, source._rows))
        block = source._unscaled(rows)
        owners = (rows // drops)[:, None] if source.is_pool else np.arange(ues)[None]
        if source.is_pool:
            missing = np.isnan(block).any((1, 2, 3, 4))
            complete[owners[missing]], block[missing] = False, 0
            digest.update(rows[missing].astype("<i8").data)
        if source.kind == "gains":
            source._check_gains(block, start)
        snr = _link_gains_db(block) + budget_db
        if not (snr <= MAX_SNR_DB).all():
            raise _bad_entry(source, block, start)
        block += 0.0  # Conjugation leaves -0.0, which would hash apart from 0.0.
        digest.update(block.astype("<c16", copy=False).data)
        only_real = only_real and not (block.imag.any() or (block.real < 0).any())
        live, strongest = snr > -math.inf, snr.max(1)
        owners = np.broadcast_to(owners, strongest.shape).ravel()
        np.minimum.at(lowest, owners, snr.min(1, where=live, initial=math.inf).ravel())
        np.maximum.at(highest, owners, strongest.ravel())
        np.add.at(live_links, owners, live.sum(1).ravel())
        np.add.at(strongest_sum, owners, np.where(live.any(1), strongest, 0).ravel())
        np.add.at(heard, owners, live.any(1).ravel().astype(np.int64))

    if not complete.any():
        raise InputError(f"{source.description}: every position has a NaN, so none is complete.")
    top, live_count = float(highest[complete].max()), int(live_links[complete].sum())
    snr_db = (min(float(lowest[complete].min()), top), top)
    typical = strongest_sum[complete].sum() / heard[complete].sum() if live_count else -math.inf
    links = drops * base_stations * int(complete.sum())
    result = Survey(
        digest=digest.hexdigest(),
        snr_db=snr_db,
        typical_snr_db=float(typical),
        silent_ues=tuple(np.flatnonzero(complete & (heard == 0)).tolist()),
        sometimes_silent_ues=tuple(
            np.flatnonzero(complete & (heard > 0) & (heard < drops)).tolist()
        ),
        summary=_summary(source, snr_db, typical, links, live_count) + _left_out(source, complete),
        complete=np.flatnonzero(complete) if source.is_pool else None,
    )
    messages = _concerns(result, source, scenario)
    if only_real and source.kind == "channels" and source.shape[3:] == (1, 1) and snr_db[0] < top:
        messages.append(
            "No channel has a phase, so these may be powers that were converted to complex. "
            + GAINS_ADVICE
        )
    for message in messages:
        warn(message)
    return result


def _link_gains_db(block: Complex[np.ndarray, "drops B K M N"]) -> Float[np.ndarray, "drops B K"]:
    parts = block.view(np.float64).reshape(*block.shape[:3], -1)
    with np.errstate(all="ignore"):
        return 10 * np.log10(np.vecdot(parts, parts) / math.prod(block.shape[3:]))


def _bad_entry(
    source: ChannelSource, block: Complex[np.ndarray, "drops B K M N"], start: int
) -> InputError:
    broken = ~np.isfinite(block)
    with np.errstate(all="ignore"):
        worst = broken.argmax() if broken.any() else np.abs(block).argmax()
    drop, *entry = (int(at) for at in np.unravel_index(worst, block.shape))
    where, value = source._locate(start + drop, *entry), block.flat[worst]
    if broken.any():
        kind = "NaN or missing" if np.isnan(value) else "infinite"
        mark = ", or add missing=nan to the layout" * bool(np.isnan(value))
        return InputError(
            f"{where} is {kind}. Use {no_link(source._layout):g} for a link that has no path{mark}."
        )
    if source.kind == "gains":
        return InputError(
            f"{where} implies an SNR above {MAX_SNR_DB:g} dB. Check that entry. {_sign(source)}"
        )
    return InputError(
        f"{where} has magnitude {math.hypot(value.real, value.imag):.3g}, which implies an SNR "
        f"above {MAX_SNR_DB:g} dB. Check that entry, the layout and the gain offset (--gain-db)."
    )


def _sign(source: ChannelSource) -> str:
    layout = source._layout
    return (
        "Gains are power ratios, negative in dB (gains-db) and far below 1 otherwise (gains). A "
        f"path loss needs its sign turned, which --layout {layout.renamed('path-loss-db')} does "
        "for dB, and gains over the noise need unit=noise."
    )


def sizes_of(source: ChannelSource) -> str:
    drops, base_stations, ues, bs_antennas, ue_antennas = source.shape
    nodes = [counted(base_stations, "BS"), counted(ues, "position" if source.is_pool else "UE")]
    count = f"{counted(drops, 'drop')}, "
    if drops == 1 and (source.is_pool or source.kind == "gains"):
        count = ""
    if source.kind == "gains":
        noun = "path losses" if source._layout.name == "path-loss-db" else "large-scale gains"
        return f"{noun} of {count}{' and '.join(nodes)}"
    return (
        f"{count}{nodes[0]} with {counted(bs_antennas, 'antenna')}, "
        f"{nodes[1]} with {counted(ue_antennas, 'antenna')}"
    )


def _left_out(source: ChannelSource, complete: Bool[np.ndarray, " positions"]) -> str:
    if not source.is_pool:
        return ""
    missing = np.flatnonzero(~complete).tolist()
    which = f" for a NaN (counted from 0: {listing(missing)})" if missing else ""
    return (
        f"\nLeft out {len(missing):,} of the {counted(len(complete), 'position')}{which}. Each "
        f"drop takes its UEs from {'the other ' * bool(missing)}{int(complete.sum()):,}."
    )


def _summary(
    source: ChannelSource, snr_db: tuple[float, float], typical: float, links: int, live: int
) -> str:
    sizes = "\n".join([f"{source.description}: {sizes_of(source)}.", *source.notes[:_MOST_NOTES]])
    if len(source.notes) > _MOST_NOTES:
        sizes += (
            f"\nThe channels' notes name those of {len(source.notes) - _MOST_NOTES} more tables."
        )
    if not live:
        return f"{sizes}\nEvery link is zero."
    zeros = f"; {1 - live / links:.1%} of the links are zero" if live < links else ""
    return f"{sizes}\n{snr_line(snr_db, typical)}{zeros}."


def snr_line(snr_db: tuple[float, float], typical: float) -> str:
    return (
        f"Link SNR per antenna at full BS power: {snr_db[0]:.1f} to {snr_db[1]:.1f} dB, "
        f"typically {typical:.1f} dB from a UE's strongest BS"
    )


def noise_slip(key: str, noise_dbm: float) -> str:
    """The likely cause of a noise level that no receiver has, or "" for a usual one."""
    if noise_dbm < _LOUDEST_NOISE_DBM:
        return ""
    meant = f'"{noise_dbm:g} W"' if 0 < noise_dbm < 1 else f"{-abs(noise_dbm) or -95:g}"
    return f"{key} is {noise_dbm:g} dBm, where -95 is usual: did you mean {meant}?"


def _concerns(result: Survey, source: ChannelSource, scenario: Scenario) -> list[str]:
    concerns, noun = [], "position" if source.is_pool else "UE"
    for silent, when in (
        (result.silent_ues, "in any drop"),
        (result.sometimes_silent_ues, "in some of the drops"),
    ):
        if silent:
            concerns.append(
                f"{counted(len(silent), noun)} of {source.shape[2]} can hear no BS {when} "
                f"(counted from 0: {listing(silent, 12)}). A UE that hears nothing sends nothing, "
                "and its group's rate is 0." + " A NaN leaves a position out." * source.is_pool
            )
    typical, (low, high) = result.typical_snr_db, PLAUSIBLE_SNR_DB
    budget_db = float(np.max(scenario.bs_power_dbm)) - scenario.ue_noise_dbm
    stored_db = typical - budget_db - source._gain_db(scenario.ue_noise_dbm)
    implausible = math.isfinite(typical) and not low <= typical <= high
    start = f"The channels imply an implausible SNR: typically {typical:.0f} dB from a UE's "
    start += "strongest BS."
    # An offset would hide a wrong sign, and make the weakest links the strongest.
    if source.kind == "gains" and stored_db > 0 and typical > high:
        concerns.append(f"{start} {_sign(source)}")
    elif source.kind == "gains" and stored_db > -ORDINARY_DB and not source.noise_normalised:
        concerns.append(f"The gains are typically {stored_db:+.0f} dB. {_sign(source)}")
    elif implausible:
        cause = (
            "The channels may lack their path loss, or be divided by the noise already"
            if typical > high
            else "The values may be powers in place of amplitudes, or be in another unit"
        )
        if source.kind == "gains":
            cause = "The gains may be in another unit, or be over the noise (unit=noise)"
        slip = noise_slip("ue_noise_dbm", scenario.ue_noise_dbm) if typical < low else ""
        offset = source.gain_db + _SUGGESTED_SNR_DB - typical
        concerns.append(
            f"{start} {cause}. Check the layout, the power and the noise, or add a gain "
            f"offset: --gain-db {offset:.0f} (gain_db in open_channels) gives "
            f"{_SUGGESTED_SNR_DB:.0f} dB. {slip}".rstrip()
        )
    if source.noise_normalised and scenario.bs_noise_dbm != scenario.ue_noise_dbm:
        concerns.append(
            "The channels are divided by one noise level, but bs_noise_dbm and ue_noise_dbm "
            "differ. They are read as relative to ue_noise_dbm."
        )
    return concerns
