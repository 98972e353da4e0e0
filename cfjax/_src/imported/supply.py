"""Given channels as one run takes them: in its order, and with its choice of a pool's positions."""

import dataclasses
import threading

import numpy as np
from jaxtyping import Complex, Inexact, Integer

from cfjax._src.errors import InputError
from cfjax._src.formats.stored import counted
from cfjax._src.imported.order import DropAxes, Indices
from cfjax._src.imported.source import ChannelSource
from cfjax._src.scenario.scenario import Scenario

# A run's neighbouring drops lie far apart in a file, so they are read a block at a time.
BLOCK_ENTRIES = 2**20
_PIECES = 8


@dataclasses.dataclass(frozen=True, eq=False)
class Supply:
    """Threads may share it.

    Attributes:
        complete: The positions of a pool that may be taken.
        users: How many of them a drop takes.
        in_file_order: Do not spread the drops over the placements, as in older checkpoints.
        held_out: So many last placements come after all drops of the others, and only in stream 0.
    """

    source: ChannelSource
    seed: int
    users: int
    complete: Indices | None = None
    in_file_order: bool = False
    held_out: int = 0
    _block: dict[int, np.ndarray] = dataclasses.field(default_factory=dict, init=False)
    _lock: threading.Lock = dataclasses.field(default_factory=threading.Lock, init=False)

    def __post_init__(self) -> None:
        if self.complete is not None and len(self.complete) < self.users:
            raise InputError(
                f"The scenario has {counted(self.users, 'UE')}, and the pool has only "
                f"{counted(len(self.complete), 'complete position')}. Lower groups or group_size."
            )

    @property
    def placement_count(self) -> int:
        return self.source._order.placements

    @property
    def open_drops(self) -> int:
        """Those of the placements that are not held out."""
        return self.source._order.drops_of(range(self.placement_count - self.held_out))

    @property
    def outline(self) -> list[DropAxes] | None:
        """What decides the order of the drops. None if it is the file's own."""
        return None if self.in_file_order else self.source._order.outline

    @property
    def is_random(self) -> bool:
        """Whether drops differ even when they come back to the same drop of the file."""
        return self.source.is_pool or self.source.kind == "gains"

    def file_drops(self, indices: Indices) -> Indices:
        """Each drop's index in the file."""
        order, turns = self.source._order, np.asarray(indices, np.int64) % self.source.shape[0]
        if self.outline is None:
            return turns
        first_held, late = order.placements - self.held_out, turns >= self.open_drops
        drops = order.spread(turns, range(first_held))
        if late.any():
            held = range(first_held, order.placements)
            drops[late] = order.spread(turns[late] - self.open_drops, held)
        return drops

    def placements(self, indices: Indices) -> Indices:
        return self.source._order.placement_of(self.file_drops(indices))

    def positions(self, indices: Indices, stream: int = 0) -> Integer[np.ndarray, "drops K"]:
        """A pool's position for each UE. Each `stream` chooses independently."""
        assert self.complete is not None
        generators = (
            np.random.default_rng([int(stream), int(index), self.seed]) for index in indices
        )
        return np.array([each.choice(self.complete, self.users, False) for each in generators])

    def read(
        self, indices: Indices, scenario: Scenario, stream: int = 0
    ) -> Inexact[np.ndarray, "drops B K M N"]:
        """Complex channels, or the real square roots of large-scale gains.

        Stream 0 gives the results, and the others serve to choose steps.
        """
        source = self.source
        if source.is_pool:
            values = source._at_positions(self.file_drops(indices), self.positions(indices, stream))
        else:
            turns = np.asarray(indices, np.int64) % source.shape[0]
            values = self._unscaled(turns % self.open_drops if stream else turns)
        values = source._scaled(values, scenario)
        return values.real if source.kind == "gains" else values

    def _unscaled(self, turns: Indices) -> Complex[np.ndarray, "drops B K M N"]:
        source = self.source
        size = BLOCK_ENTRIES // source._row_entries
        # Drop 0 alone serves to compile, which is when a run needs the most memory.
        if size <= len(turns) or not turns.any():
            return source._unscaled(self.file_drops(turns))
        values = np.empty((len(turns), *source.shape[1:]), np.complex128)
        numbers, places = np.divmod(turns, size)
        for number in np.unique(numbers).tolist():
            own = numbers == number
            with self._lock:
                # Only a block's first drop loads it, so that scattered reads stay cheap.
                if number not in self._block and not places[own].all():
                    self._load(number, size)
                if number in self._block:
                    values[own] = self._block[number][places[own]]
                    continue
            values[own] = source._unscaled(self.file_drops(turns[own]))
        return values

    def _load(self, number: int, size: int) -> None:
        """In pieces and into one buffer: the allocator keeps what each thread has freed."""
        drops, *shape = self.source.shape
        block = self._block.popitem()[1] if self._block else np.empty((size, *shape), complex)
        wanted = self.file_drops(np.arange(number * size, min((number + 1) * size, drops)))
        for piece in np.array_split(np.argsort(wanted), _PIECES):
            block[piece] = self.source._unscaled(wanted[piece])
        self._block[number] = block
