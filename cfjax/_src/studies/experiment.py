"""A checked request: everything that decides the result of a drop, given its index."""

import dataclasses
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from cfjax._src.channels.own_model import ChannelModel
from cfjax._src.imported.supply import Supply
from cfjax._src.imported.survey import Survey
from cfjax._src.runtime.identity import Traces
from cfjax._src.scenario.scenario import Scenario
from cfjax._src.scenario.steps import Steps
from cfjax._src.schemes.registry import is_built_in
from cfjax._src.training import schedules
from cfjax._src.training.central import AnyScheme, is_one_shot, is_unicast

PRECISIONS: dict[str, type[np.floating]] = {"single": np.float32, "double": np.float64}
MAX_ITERATIONS = 10_000
DEFAULT_ITERATIONS = 30
PEAK = "peak"

Metrics = Mapping[str, Callable[..., Any]]


@dataclasses.dataclass(frozen=True, eq=False)
class Experiment:
    scenario: Scenario
    schemes: tuple[AnyScheme, ...]
    iterations: int
    seed: int
    precision: str
    steps: Steps
    """By scheme. `default_steps` adds those that the user left out."""
    keep: tuple[str, ...] = ()
    channels: Supply | None = None
    given: str = ""
    """What those give: "channels" or "gains". It stays where they are left behind."""
    survey: Survey | None = None
    snr_summary: str = ""
    """For channels that are drawn. A survey has its own."""
    model: ChannelModel | None = None
    metrics: Metrics = dataclasses.field(default_factory=dict)
    metric_entries: int = 0
    """The numbers that the metrics record in each iteration."""
    stops: Mapping[str, int] = dataclasses.field(default_factory=dict)
    """By scheme, an earlier iteration to stop at."""
    to_peak: bool = False
    """Whether each trained scheme has a length of its own. `iterations` holds until it has."""
    lengths: Mapping[str, int] = dataclasses.field(default_factory=dict)
    going_on: tuple[str, ...] = ()
    """The schemes whose first length proved too short."""
    peaks: Mapping[str, int] = dataclasses.field(default_factory=dict)
    """Each scheme's best iteration, once all drops are done."""
    traces: Traces = dataclasses.field(default_factory=Traces)
    """Of the user's code, as it is during this call of theirs."""

    @property
    def dtype(self) -> type[np.floating]:
        return PRECISIONS[self.precision]

    @property
    def names(self) -> list[str]:
        return [scheme.name for scheme in self.schemes]

    @property
    def drop_identity(self) -> tuple:
        """All that decides the drops in any process, except the code of a user's model."""
        supply, given = self.channels, None
        if supply is not None and self.survey is not None:
            given = self.survey.digest, supply.outline, supply.held_out
        return self.scenario.to_json(), self.seed, self.precision, given

    @property
    def one_shot(self) -> bool:
        """Whether no scheme iterates."""
        return all(map(is_one_shot, self.schemes))

    @property
    def streams(self) -> int:
        """The most of any scheme."""
        return self.scenario.users if any(map(is_unicast, self.schemes)) else self.scenario.groups

    @property
    def searching(self) -> list[str]:
        """The schemes whose steps a search must find."""
        lacking = (each for each in self.schemes if "step" not in self.steps.get(each.name, {}))
        return [each.name for each in lacking if schedules.step_bounds(each, 1.0)]

    @property
    def longest(self) -> int:
        return max(map(self.length, self.names))

    def length(self, name: str) -> int:
        """The iterations that this scheme runs."""
        if self.to_peak and is_one_shot(self.scheme(name)):
            return 1
        return self.lengths.get(name, self.iterations)

    def scheme(self, name: str) -> AnyScheme:
        return self.schemes[self.names.index(name)]

    def runs_own_code(self, scheme: AnyScheme) -> bool:
        return bool(self.model or self.metrics) or not is_built_in(scheme)
