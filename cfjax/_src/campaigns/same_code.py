"""Whether batches from a folder or a worker come from the code that a job has now.

Digests decide where they can. They cannot for a callback, or across installations, which trace the
same code otherwise. Then some of the drops are computed again and compared. How far rounding can
move them is measured, by computing them a third time with a nudge of the size of rounding.
"""

from collections.abc import Callable

import numpy as np
from jaxtyping import Bool, Float, Inexact

from cfjax._src.campaigns.batch import Arrays, Batch, Code
from cfjax._src.campaigns.checkpoint.batch_store import Reader
from cfjax._src.campaigns.job import Job
from cfjax._src.campaigns.local import computed
from cfjax._src.errors import InputError, warn
from cfjax._src.results.variables import METRIC
from cfjax._src.runtime.devices import Capacity
from cfjax._src.runtime.identity import PARTIAL
from cfjax._src.runtime.installation import installation
from cfjax._src.runtime.pool import Pool

_REPLAYED_BATCHES, _REPLAYED_DROPS = 8, 4
# The noise is drawn in single precision, and its last bits differ between releases of JAX.
_ROUNDING = {"single": 1e-4, "double": 1e-5}
# Other compilers round at every step, where a nudge comes in only once.
BEYOND_A_NUDGE = 20


def changed_part(before: Code, made_by: str, now: Code) -> str | None:
    """The first part whose digest proves a change. `made_by` is the installation of `before`."""
    if made_by != installation():
        return None
    return next((part for part in now if before.get(part, now[part]) != now[part]), None)


def is_proven_same(before: Code, now: Code) -> bool:
    return before == now and not any(digest.endswith(PARTIAL) for digest in now.values())


class CodeCheck:
    """`refusal` makes the error from a phrase on what differs."""

    def __init__(self, job: Job, refusal: Callable[[str], InputError]) -> None:
        self._code, self._refusal = {name: job.code(name) for name in job.names}, refusal
        self._doubtful: dict[str, list[tuple[Code | None, Reader]]] = {}

    def compare_digests(self, batch: Batch, read: Reader) -> None:
        """Refuse the batch, or accept it, or leave it to `replay`, which may `read` it again."""
        for name in batch.schemes:
            before, now = batch.code.get(name, {}), self._code[name]
            if part := changed_part(before, batch.origin.installation, now):
                raise self._refusal(f"the code or the parameters of {part} have changed")
            if not is_proven_same(before, now):
                self._doubtful.setdefault(name, []).append((batch.code.get(name), read))

    def replay(self, job: Job, capacity: Callable[[Job], Capacity]) -> None:
        """Code can have changed between any two batches, so those replayed spread over all."""
        while self._doubtful:
            name, batches = self._doubtful.popitem()
            places = np.unique(np.linspace(0, len(batches) - 1, _REPLAYED_BATCHES).round())
            samples = [_first_drops(job, batches[int(x)][1]().of([name])) for x in places]
            part = job.part([name], job.steps)
            with Pool(capacity(part), job.precision) as pool:
                self._compare(pool, part, samples)
            if any(code not in (None, {}, self._code[name]) for code, _ in batches):
                warn(
                    f"Your code for {name} traces otherwise than where its drops were computed, as "
                    "it can on another machine or release. The drops that were checked reproduce."
                )

    def _compare(self, pool: Pool, job: Job, samples: list[Arrays]) -> None:
        indices, nudged = [sample["drop"] for sample in samples], None
        for sample, again in zip(samples, list(computed(pool, job, indices)), strict=True):
            for variable in sorted(sample.keys() - {"drop"}, key=lambda each: METRIC in each):
                # A batch is as long as the longest of its schemes.
                stored = sample[variable][:, :, : again[variable].shape[2]]
                errors = _errors(stored, again[variable]) - _ROUNDING[job.precision]
                if not (errors > 0).any():
                    continue
                nudged = nudged or job.nudged()
                (moved,) = computed(pool, nudged, [sample["drop"]])
                differs = _beyond(errors, _errors(moved[variable], again[variable]))
                # One drop in four may take another branch, as when rounding tips a comparison.
                if differs.sum() > len(differs) // 4:
                    raise self._refusal(
                        f"the code or the parameters of {self._suspects(job.names[0], variable)} "
                        "have changed, since today's code does not reproduce drop "
                        f"{sample['drop'][differs][0]}"
                    )

    def _suspects(self, name: str, variable: str) -> str:
        if METRIC in variable:
            return f"the metric {variable.removeprefix(METRIC)}"
        parts = [part for part in self._code[name] if not part.startswith("the metric ")]
        return " or of ".join(parts or [name])


def _first_drops(job: Job, batch: Batch) -> Arrays:
    return {
        variable: values[:_REPLAYED_DROPS].copy()
        for variable, values in batch.arrays.items()
        if variable == "drop" or job.is_replayed(variable)
    }


def _errors(
    one: Inexact[np.ndarray, "drops 1 iterations *rest"],
    other: Inexact[np.ndarray, "drops 1 iterations *rest"],
) -> Float[np.ndarray, "drops iterations"]:
    """Relative to the largest value so far. They are 1 where only one side broke down."""
    if one.shape != other.shape:
        return np.ones((len(one), one.shape[2]))
    both = np.stack([one, other]).reshape(2, len(one), one.shape[2], -1)
    broke_otherwise = (np.isfinite(both[0]) != np.isfinite(both[1])).any(2)
    both = np.where(np.isfinite(both), both, 0)
    sizes = np.maximum.accumulate(np.abs(both).max((0, 3), initial=0), 1)
    errors = np.abs(both[0] - both[1]).max(2, initial=0) / np.where(sizes > 0, sizes, 1)
    return np.where(broke_otherwise, 1, errors)


def _beyond(
    errors: Float[np.ndarray, "drops iterations"], of_a_nudge: Float[np.ndarray, "drops iterations"]
) -> Bool[np.ndarray, " drops"]:
    return np.max(errors > BEYOND_A_NUDGE * np.maximum.accumulate(of_a_nudge.max(0)), axis=1)
