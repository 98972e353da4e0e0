"""Refuse at the start a run whose results would not fit, in memory or on the disk."""

import math
import shutil
from pathlib import Path

from cfjax._src.campaigns.checkpoint.batch_store import BATCH_FILES
from cfjax._src.errors import InputError
from cfjax._src.formats.atomic import explaining_failure
from cfjax._src.formats.paths import quoted
from cfjax._src.machine.memory import require_memory
from cfjax._src.results.storage import CHECKPOINT_FOLDER, RESULTS_FILE

# The arrays of the batches, their concatenation, and the effective rate or a writer's copy.
COPIES_OF_RESULTS = 3
BYTES_PER_FILE = 4096
"""A batch's headers, and the unused end of its last block."""
_LESS = "Use fewer drops, iterations or schemes, or keep fewer arrays."


def require_room_for_results(size: int, fix: str = "") -> None:
    require_memory(COPIES_OF_RESULTS * size, "The result", _LESS + fix)


def require_disk(folder: Path, size: float, overwrite: bool = False) -> None:
    """`size` is what is still to be written. What `overwrite` will remove counts as free."""
    with explaining_failure(folder):
        usage = shutil.disk_usage(next(x for x in (folder, *folder.parents) if x.exists()))
        # Some network file systems tell no size.
        free = usage.free if usage.total else math.inf
        if overwrite:
            batches = folder.glob(f"{CHECKPOINT_FOLDER}/*/{BATCH_FILES}")
            free += sum(path.stat().st_size for path in (*folder.glob(RESULTS_FILE), *batches))
    if size > free:
        raise InputError(
            f"The run needs about {_amount(size)} more on the disk of {quoted(folder)}, and "
            f"{_amount(free)} are free. Free some space or choose another folder. {_LESS}"
        )


def _amount(size: float) -> str:
    return f"{size / 1e9:,.1f} GB" if size >= 1e9 else f"{size / 1e6:,.2f} MB"
