"""A user's channels, served drop by drop in the native layout and in physical units."""

import itertools
import math
from collections.abc import Sequence

import numpy as np
from jaxtyping import Complex, Integer
from numpy.typing import ArrayLike

from cfjax._src.errors import InputError
from cfjax._src.imported.arranged import ArrangedArray
from cfjax._src.imported.gains import check_heading, no_link, stray_gain
from cfjax._src.imported.order import DropOrder, Indices
from cfjax._src.machine.memory import free_memory, require_memory
from cfjax._src.scenario.scenario import Scenario

MAX_ENTRIES = 10**11
# Arrays that are slow to read in pieces are loaded whole, up to this size together.
HELD_BYTES = 256 * 2**20
# The result, the block that was read, and a reordered copy of it, at 16 bytes each.
_BYTES_PER_ENTRY = 48
_FIRST_CHECKED = 2**18


class ChannelSource:
    """Channels opened by `open_channels`. It holds no file open, and threads may share it.

    Attributes:
        shape: (drop, BS, UE, BS antenna, UE antenna). In a pool, the third counts the positions.
        description: The arrays' names, their layout and the gain offset, without folders.
        gain_db: The offset added to every link's power gain.
        kind: "channels", or "gains" if they are large-scale gains, for which cfjax draws fading.
        is_pool: Whether each drop takes its UEs from a pool of positions.
        notes: For each table, the rows and columns that were set aside.
    """

    def __init__(self, parts: Sequence[ArrangedArray], gain_db: float, load: bool = True) -> None:
        self._parts, self.gain_db = parts, gain_db
        first, self._layout = parts[0], parts[0].layout
        self.kind = "gains" if self._layout.gains else "channels"
        self.is_pool = "position" in self._layout.roles
        self.notes = tuple(note for part in parts for note in part.stored.notes)
        # Several arrays are the BSs if the layout has no axis for them, else further rows.
        self._one_per_bs = "bs" not in self._layout.roles
        for part in parts:
            self._check_alike(first, part)
            check_heading(part.stored, part.layout, gain_db)
        self._starts = np.cumsum([0] + [min(part.rows, MAX_ENTRIES + 1) for part in parts])
        base_stations, ues, bs_antennas, ue_antennas = first.network
        side_by_side = parts[:1] if self._one_per_bs else parts
        self._rows = drops = sum(part.rows for part in side_by_side)
        if self._one_per_bs:
            base_stations = len(parts)
        self._row_shape = (base_stations, ues, bs_antennas, ue_antennas)
        if self.is_pool:
            ues = sum(part.positions for part in side_by_side)
            drops, side_by_side = drops // ues, parts[:1]
        self.shape = (drops, base_stations, ues, bs_antennas, ue_antennas)

        names = first.stored.label
        if len(parts) > 1:
            names = f"{len(parts)} arrays from {names} to {parts[-1].stored.label}"
        offset = f", gain {gain_db:+g} dB" if gain_db else ""
        self.description = f"{names}, layout {self._layout.text}{offset}"

        if math.prod(self.shape) > MAX_ENTRIES:
            raise InputError(
                f"{names} holds {math.prod(self.shape):,} channel entries, and the limit is "
                f"{MAX_ENTRIES:,}. Save fewer drops or UEs."
            )
        self._require_memory(1, "Save fewer UEs or BSs.")
        self._order = DropOrder([part.drop_axes for part in side_by_side])
        if load:
            self._open()

    def _open(self) -> None:
        # A pool is read in single positions, from all over.
        slow = [part.stored for part in self._parts if part.stored.slow or self.is_pool]
        size = sum(math.prod(stored.shape) * stored.dtype.itemsize for stored in slow)
        fits = size <= min(HELD_BYTES, free_memory() // 16)
        for part in self._parts:
            part.open(hold=fits and (part.stored.slow or self.is_pool))
        if self.kind == "gains":
            # The survey sees to the rest of a large file.
            rows = min(self._rows, max(1, _FIRST_CHECKED // self._row_entries))
            self._check_gains(self._unscaled(np.arange(rows)), 0)

    def _check_gains(self, block: Complex[np.ndarray, "rows B K M N"], start: int) -> None:
        at = stray_gain(block.real, self._layout, self.gain_db)
        if at is None:
            return
        row, *entry = map(int, np.unravel_index(at, block.shape))
        gain_db, layout = 20 * math.log10(block.flat[at].real), self._layout
        marks = {"gains": 10 ** (gain_db / 10), "gains-db": gain_db, "path-loss-db": 0 - gain_db}
        raise InputError(
            f"{self._locate(start + row, *entry)} is a gain of {gain_db:.4g} dB, among far "
            f"weaker ones. If it marks a missing link, write {no_link(layout):g} there, or add "
            f"missing={marks[layout.name]:g} to the layout. If it identifies a BS or a UE, head "
            "the table's columns, as in bs, ue, gain. Otherwise correct it."
        )

    def _check_alike(self, first: ArrangedArray, part: ArrangedArray) -> None:
        same_drops = part.drop_axes == first.drop_axes or not (self._one_per_bs or self.is_pool)
        same_rows = part.rows == first.rows or not self._one_per_bs
        same_axes = all(
            (role in part.layout.roles) == (role in first.layout.roles)
            for role in ("bs", "position")
        )
        if not (part.network == first.network and same_drops and same_rows and same_axes):
            one, other = first.stored, part.stored
            raise InputError(
                f"{one.label} has shape {one.shape} and {other.label} has {other.shape}. They "
                "must describe the same UEs and antennas"
                + (" and drops, one array per BS." if self._one_per_bs else " and BSs.")
            )

    def __repr__(self) -> str:
        return f"<ChannelSource {self.shape}: {self.description}>"

    @property
    def noise_normalised(self) -> bool:
        """Whether the stored values are relative to the noise, so that `read` depends on it."""
        return self._layout.noise_normalised

    def read(self, indices: ArrayLike, scenario: Scenario) -> Complex[np.ndarray, "drops B K M N"]:
        """The uplink amplitude gains of these drops, as complex128.

        Drops count in the file's order, and indices may repeat and wrap. Large-scale gains come
        as their square roots, and a pool with all its positions.
        """
        wanted = np.asarray(indices)
        if wanted.ndim != 1 or (wanted.size and wanted.dtype.kind not in "iu"):
            raise InputError("The drops to read must be a list of whole numbers.")
        wanted = wanted.astype(np.int64) % self.shape[0]
        if self.is_pool:
            everywhere = np.broadcast_to(np.arange(self.shape[2]), (len(wanted), self.shape[2]))
            return self._scaled(self._at_positions(wanted, everywhere), scenario)
        return self._scaled(self._unscaled(wanted), scenario)

    def _at_positions(
        self, drops: Indices, positions: Integer[np.ndarray, "drops K"]
    ) -> Complex[np.ndarray, "drops B K M N"]:
        rows = self._unscaled((positions * self.shape[0] + drops[:, None]).ravel())
        by_ue = rows.reshape(*positions.shape, self.shape[1], *self.shape[3:])
        return np.ascontiguousarray(by_ue.swapaxes(1, 2))

    def _scaled(
        self, channels: Complex[np.ndarray, "drops B K M N"], scenario: Scenario
    ) -> Complex[np.ndarray, "drops B K M N"]:
        """In place."""
        gain_db = self._gain_db(scenario.ue_noise_dbm)
        if gain_db:
            channels.view(np.float64)[...] *= 10 ** (gain_db / 20)
        return channels

    def _gain_db(self, noise_dbm: float) -> float:
        """The power gain that takes the stored values to physical units."""
        undivided = 10 * math.log10(self._layout.counts.get("subcarriers", 1))
        return self.gain_db + undivided + (noise_dbm if self.noise_normalised else 0.0)

    def _unscaled(self, wanted: Indices) -> Complex[np.ndarray, "rows B K M N"]:
        self._require_memory(len(wanted), "Use a smaller batch.")
        distinct, inverse = np.unique(wanted, return_inverse=True)
        channels = np.empty((len(distinct), *self._row_shape), np.complex128)
        # Rows that follow each other are read together.
        starts = np.flatnonzero(np.diff(distinct, prepend=-2) != 1)
        # Signalling NaNs and long doubles beyond range are the survey's to report.
        with np.errstate(invalid="ignore", over="ignore"):
            for first, last in itertools.pairwise([*starts, len(distinct)]):
                self._fill(channels[first:last], int(distinct[first]))
        if self._layout.downlink:
            np.conjugate(channels, out=channels)
        return channels if np.array_equal(distinct, wanted) else channels[inverse]

    def _fill(self, out: Complex[np.ndarray, "drops B K M N"], start: int) -> None:
        for number, part in enumerate(self._parts):
            if self._one_per_bs:
                part.fill(out[:, number : number + 1], start)
                continue
            offset = int(self._starts[number]) - start
            first, last = max(offset, 0), min(offset + part.rows, len(out))
            if first < last:
                part.fill(out[first:last], first - offset)

    def _locate(self, drop: int, bs: int, *entry: int) -> str:
        if self._one_per_bs:
            return self._parts[bs].locate(drop, (0, *entry))
        number = int(np.searchsorted(self._starts, drop, side="right")) - 1
        return self._parts[number].locate(drop - int(self._starts[number]), (bs, *entry))

    def _require_memory(self, drops: int, fix: str) -> None:
        size = drops * self._row_entries * _BYTES_PER_ENTRY
        require_memory(size, f"Reading {drops:,} of the drops of shape {self._row_shape}", fix)

    @property
    def _row_entries(self) -> int:
        """As stored, before the paths are summed."""
        return math.prod(self._row_shape) * max(part.paths for part in self._parts)
