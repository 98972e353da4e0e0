"""The memory that one drop of an experiment needs, on the device and in the results."""

import numpy as np

from cfjax._src.campaigns.room import COPIES_OF_RESULTS
from cfjax._src.channels.fading import path_count
from cfjax._src.functional.drops import channel_bytes
from cfjax._src.numerics.tile_size import Work, cpu_tile
from cfjax._src.runtime.devices import Footprint
from cfjax._src.scenario import derived
from cfjax._src.studies.experiment import Experiment
from cfjax._src.training.central import AnyScheme, CentralScheme, is_unicast

# As it is read, scaled, split and reordered.
_HOST_BYTES_PER_GIVEN_ENTRY = 64


def footprint(experiment: Experiment) -> Footprint:
    on_host = COPIES_OF_RESULTS * result_bytes(experiment)
    if experiment.given:
        on_host += _HOST_BYTES_PER_GIVEN_ENTRY * derived.channel_entries(experiment.scenario)
    work = Work.ONE_PASS if experiment.one_shot else Work.ITERATIONS
    tile = cpu_tile(work, channel_bytes(experiment.scenario, experiment.dtype))
    return Footprint(drop_bytes(experiment), on_host, tile)


def drop_bytes(experiment: Experiment) -> int:
    """An estimate from above of the working memory of one drop."""
    entries = max(_working_entries(experiment, scheme) for scheme in experiment.schemes)
    return 2 * np.dtype(experiment.dtype).itemsize * entries


def _working_entries(experiment: Experiment, scheme: AnyScheme) -> int:
    scenario = experiment.scenario
    scenario = derived.unicast(scenario) if is_unicast(scheme) else scenario
    users, streams, stations = scenario.users, scenario.groups, scenario.base_stations
    antennas = stations * scenario.bs_antennas
    lengths = {name: derived.pilot_length(scenario, name) for name in ("ul", "ul1", "ul2", "dl")}
    entries = 8 * derived.channel_entries(scenario) + 16 * streams * antennas + 4 * users**2
    entries += 8 * users * (scenario.ue_antennas + 1) * lengths["dl"] + 4 * users * lengths["ul2"]
    entries += (8 + experiment.metric_entries) * experiment.longest
    if scenario.pilots != "orthogonal" or any(getattr(scenario, f"{r}_pilots") for r in lengths):
        entries += 4 * max(lengths.values()) * (antennas + users * scenario.ue_antennas)
    entries += 4 * path_count(scenario) * users * stations * (scenario.ue_antennas + 1)
    if scenario.estimator == "mmse":
        white = scenario.angular_spread_deg is None and scenario.rician_k_db is None
        size, senders = 1 if white else scenario.bs_antennas, users * scenario.ue_antennas
        joint = scenario.pilots == "random" or scenario.ul_pilots is not None
        entries += 8 * stations * size**2 * (senders + joint * (lengths["ul"] + senders) ** 2)
    if isinstance(scheme, CentralScheme):
        apart = derived.has_clusters(experiment.scenario) or scenario.estimator == "mmse"
        systems = streams if apart or scheme.name == "max-min-sinr" else 1
        entries += 8 * systems * (users + stations) ** 2 + 4 * systems * users * antennas
    else:
        entries += 10 * antennas * scenario.bs_antennas
    return entries


def result_bytes(experiment: Experiment, stored: bool = False) -> int:
    """`stored` is in a checkpoint, which keeps the program's precision and nothing derived."""
    scenario, computed = experiment.scenario, np.dtype(experiment.dtype).itemsize
    real = computed if stored else 8
    users, antennas = scenario.users, scenario.base_stations * scenario.bs_antennas
    curves = 3 + (not stored) + 2 * experiment.metric_entries
    per_scheme = 2 + real * (curves * experiment.longest + users + scenario.groups * (not stored))
    if "peak" in experiment.keep:
        per_scheme += real * (users + stored * curves * experiment.longest)
    for name, entries in {
        "precoders": antennas * experiment.streams,
        "combiners": users * scenario.ue_antennas,
    }.items():
        per_scheme += 2 * computed * entries * len({name, "peak"} & set(experiment.keep))
    shared = 8 + 2 * computed * (users + scenario.base_stations)
    shared += derived.has_clusters(scenario) * scenario.groups * scenario.base_stations
    if "channels" in experiment.keep:
        shared += 2 * computed * derived.channel_entries(scenario)
    return len(experiment.schemes) * per_scheme + shared
