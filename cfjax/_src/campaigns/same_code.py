"""Whether batches from a folder or a worker come from the code that a job has now.

Digests decide where they can. They cannot for a callback, or across installations, which trace the
same code otherwise. Then some of the drops are computed again and compared.
"""

from collections.abc import Callable, Sequence

import numpy as np
from jaxtyping import Bool, Inexact

from cfjax._src.campaigns.batch import Batch, Code
from cfjax._src.campaigns.job import Job
from cfjax._src.campaigns.local import computed
from cfjax._src.errors import InputError
from cfjax._src.results.variables import METRIC, dimensions
from cfjax._src.runtime.devices import Capacity
from cfjax._src.runtime.identity import PARTIAL
from cfjax._src.runtime.installation import installation
from cfjax._src.runtime.pool import Pool

_REPLAYED_BATCHES, _REPLAYED_DROPS = 8, 4
# The noise is drawn in single precision, and its last bits differ between releases of JAX.
_ROUNDING = {"single": 1e-4, "double": 1e-5}
# Rounding errors grow gradually over the iterations, where other code makes a jump.
_GROWTH = 10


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
        self._doubtful: dict[str, list[Batch]] = {}

    def compare_digests(self, batch: Batch) -> None:
        """Refuse the batch, or accept it, or keep its first drops for `replay`."""
        for name in batch.schemes:
            before, now = batch.code.get(name, {}), self._code[name]
            if part := changed_part(before, batch.origin.installation, now):
                raise self._refusal(f"the code or the parameters of {part} have changed")
            if not is_proven_same(before, now):
                first = {
                    variable: values[:_REPLAYED_DROPS].copy()
                    for variable, values in batch.of([name]).arrays.items()
                    if variable == "drop" or "iteration" in dimensions(variable)
                }
                self._doubtful.setdefault(name, []).append(batch._replace(arrays=first))

    def replay(self, job: Job, capacity: Callable[[Job], Capacity]) -> None:
        """Code can have changed between any two batches, so those replayed spread over all."""
        while self._doubtful:
            name, batches = self._doubtful.popitem()
            places = np.unique(np.linspace(0, len(batches) - 1, _REPLAYED_BATCHES).round())
            samples = [batches[int(place)].arrays for place in places]
            part, sizes = job.part([name], job.steps), [len(each["drop"]) for each in samples]
            with Pool(capacity(part), job.precision) as pool:
                (again,) = computed(pool, part, [np.concatenate([x["drop"] for x in samples])])
            for sample, end in zip(samples, np.cumsum(sizes), strict=True):
                rows = slice(end - len(sample["drop"]), end)
                for variable in sorted(sample.keys() - {"drop"}, key=lambda each: METRIC in each):
                    self._compare(name, variable, sample, again[variable][rows], job.precision)

    def _compare(
        self, name: str, variable: str, sample: dict, again: np.ndarray, precision: str
    ) -> None:
        differs = _differs(sample[variable], again, _ROUNDING[precision])
        # One drop in four may take another branch, as when rounding tips a comparison.
        if differs.sum() > len(differs) // 4:
            metric = variable.removeprefix(METRIC) if METRIC in variable else None
            parts: Sequence[str] = [f"the metric {metric}"] if metric else list(self._code[name])
            parts = [part for part in parts if metric or not part.startswith("the metric ")]
            raise self._refusal(
                f"the code or the parameters of {' or of '.join(parts or [name])} have changed, "
                f"since today's code does not reproduce drop {sample['drop'][differs][0]}"
            )


def _differs(
    stored: Inexact[np.ndarray, "drops 1 iterations *rest"],
    again: Inexact[np.ndarray, "drops 1 iterations *rest"],
    rounding: float,
) -> Bool[np.ndarray, " drops"]:
    if stored.shape != again.shape:
        return np.ones(len(stored), bool)
    both = np.stack([stored, again]).reshape(2, len(stored), stored.shape[2], -1)
    broke_otherwise = (np.isfinite(both[0]) != np.isfinite(both[1])).any((1, 2))
    both = np.where(np.isfinite(both), both, 0)
    sizes = np.maximum.accumulate(np.abs(both).max((0, 3), initial=0), 1)
    errors = np.abs(both[0] - both[1]).max(2, initial=0) / np.where(sizes > 0, sizes, 1)
    earlier = np.pad(np.maximum.accumulate(errors, 1)[:, :-1], [(0, 0), (1, 0)])
    return broke_otherwise | (errors > rounding + _GROWTH * earlier).any(1)
