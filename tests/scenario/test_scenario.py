import copy
import doctest
import json
import pickle
import subprocess
import sys

import numpy as np
import pytest

from cfjax._src.errors import CfjaxWarning, InputError
from cfjax._src.scenario import scenario as module
from cfjax._src.scenario.derived import for_channels, own_pilots, path_loss, pilot_length, unicast
from cfjax._src.scenario.layout import layout
from cfjax._src.scenario.scenario import Scenario

RICH = Scenario(
    ue_groups=[1, 0, 1],
    ue_weights=np.array([1, 2, 0.5]),
    bs_positions_m=[[0, 0], [50, 1 / 3]],
    dl_pilots=np.exp(1j * np.arange(6).reshape(3, 2)),
    bs_power_dbm="0.2 W",
    path_loss="urban-micro",
    cluster_size=1,
)


def lengths(scenario):
    return [pilot_length(scenario, resource) for resource in ("ul", "ul1", "ul2", "dl")]


def test_defaults_are_the_papers():
    s = Scenario()
    assert (s.base_stations, s.bs_antennas, s.users, s.ue_antennas, s.groups) == (25, 8, 32, 2, 8)
    assert (s.bs_power_dbm, s.ue_power_dbm, s.bs_noise_dbm, s.ue_noise_dbm) == (30, 20, -95, -95)
    assert s.group_of_ue == tuple(ue // 4 for ue in range(32))
    assert path_loss(s) == (-48, 3, 0)
    assert lengths(s) == [64, 32, 8, 8]


def test_docstring():
    failed, attempted = doctest.testmod(module)
    assert attempted and not failed


def test_importing_needs_no_jax():
    code = (
        "import sys, cfjax._src.scenario.files, cfjax._src.scenario.steps,"
        "cfjax._src.scenario.derived; sys.exit('jax' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


@pytest.mark.parametrize("scenario", [Scenario(), RICH])
def test_copies_are_equal(scenario):
    for twin in (
        pickle.loads(pickle.dumps(scenario)),
        copy.deepcopy(scenario),
        Scenario.from_json(scenario.to_json()),
        Scenario(**scenario.model_dump()),
        scenario.replace(),
    ):
        assert twin == scenario
        assert hash(twin) == hash(scenario)
        assert twin.to_json() == scenario.to_json()
    assert scenario != scenario.replace(height_m=11)


def test_json_of_version_1_opens_and_later_versions_are_refused():
    stored = {"format_version": 1, "groups": 1, "group_size": [2], "ul2_pilots": [["0.0+1.0j"]]}
    assert Scenario.from_json(json.dumps(stored)) == Scenario(group_size=[2], ul2_pilots=[[1j]])
    with pytest.raises(InputError, match="upgrade"):
        Scenario.from_json('{"format_version": 2, "new_key": 1}')
    with pytest.raises(InputError, match="to_json"):
        Scenario.from_json("[1")


def test_cannot_change_or_dodge_the_checks():
    with pytest.raises(AttributeError, match="replace"):
        Scenario().groups = 3
    with pytest.raises(InputError):
        Scenario().model_copy(update={"groups": 0})


def test_numpy_values_become_plain():
    scenario = Scenario(
        bs_antennas=np.int64(4), group_size=np.array([2.0, 3.0]), wrap_around=np.True_
    ).replace(height_m=np.array(1.5, np.float32), csi=np.str_("perfect"))
    assert repr(scenario) == (
        "Scenario(bs_antennas=4, groups=2, group_size=(2, 3), csi='perfect', height_m=1.5, "
        "wrap_around=True)"
    )


def test_lists_bring_their_counts():
    assert (RICH.groups, RICH.group_size, RICH.users, RICH.base_stations) == (2, (1, 2), 3, 2)
    assert Scenario(groups=5).replace(group_size=[1, 2]).groups == 2
    assert Scenario(groups=5, group_size=3).replace(ue_groups=[0, 0]).users == 2
    assert Scenario(base_stations=9).replace(bs_positions_m=[[0, 0]]).base_stations == 1
    assert Scenario(ue_positions_m=np.zeros((6, 2)), group_size=2).groups == 3


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"bs_antenas": 4}, "Did you mean bs_antennas"),
        ({"bs_power": 4}, "Did you mean bs_power_dbm"),
        ({"bs_antennas": 0}, "bs_antennas must be at least 1, not 0"),
        ({"bs_antennas": 2.5}, "bs_antennas must be one whole number"),
        ({"bs_antennas": True}, "bs_antennas needs a number"),
        ({"bs_antennas": None}, "bs_antennas needs a number"),
        ({"bs_power_dbm": np.nan}, "bs_power_dbm needs a finite"),
        ({"bs_power_dbm": 10**5000}, "bs_power_dbm needs a finite"),
        ({"bs_power_dbm": "30 dB"}, "takes dBm"),
        ({"bs_power_dbm": "1 MW"}, "megawatts"),
        ({"bs_power_dbm": "0 W"}, "above 0"),
        ({"csi": "prefect"}, "Did you mean perfect"),
        ({"group_size": []}, "empty"),
        ({"group_size": [2, 0]}, "group_size must be at least 1"),
        ({"groups": 3, "group_size": [2, 2]}, "groups is 3, but group_size describes 2"),
        ({"ue_groups": [1, 2]}, "from 0"),
        ({"ue_groups": [0, 1, 1], "group_size": 2}, "group_size is 2, but ue_groups"),
        ({"ue_groups": [0], "grouping": "location"}, "Keep one"),
        ({"ue_weights": [1, 2]}, "2 UEs in ue_weights"),
        ({"ue_positions_m": [[0, 0]] * 4}, "4 UEs in ue_positions_m"),
        ({"bs_positions_m": [[0, 0, 0]]}, r"\[x, y\]"),
        ({"bs_positions_m": [[0, 0]], "base_stations": 2}, "base_stations is 2"),
        ({"bs_positions_m": [[0, 0]], "bs_layout": "random"}, "Keep one"),
        ({"bs_positions_m": [[0, 0]], "wrap_around": True}, "area_m"),
        ({"area_m": 300}, "400 m by 400 m"),
        ({"cluster_size": 26}, "cluster_size"),
        ({"ul1_pilot_length": 31}, "32 UEs need 32"),
        ({"dl_pilot_length": 2, "pilots": "reused"}, "exceed ue_antennas"),
        ({"groups": 2, "dl_pilots": np.eye(2)}, "exceed ue_antennas"),
        ({"ul2_pilots": np.ones((8, 3))}, "Transpose"),
        ({"ul2_pilots": np.eye(8), "ul2_pilot_length": 9}, "8 rows"),
        ({"ul2_pilots": np.eye(7, 8)}, "Column 7"),
        ({"base_stations": 10**9}, "at most 4096"),
        ({"groups": 8000, "group_size": 8000}, "64,000,000 UEs"),
        ({"base_stations": 4096, "bs_antennas": 1024, "groups": 64}, "16.0 GiB"),
        ({"ue_weights": np.broadcast_to(1.0, 10**10)}, "limit"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_bad_values_are_named(keys, message):
    with pytest.raises(InputError, match=message) as caught:
        Scenario(**keys)
    assert len(str(caught.value)) < 220


def test_pilot_lengths_follow_the_sizes():
    assert lengths(Scenario(groups=1, ue_antennas=4)) == [16, 4, 1, 8]
    assert lengths(Scenario(pilots="reused", ul1_pilot_length=5, dl_pilot_length=3)) == [
        64,
        5,
        8,
        3,
    ]
    assert lengths(RICH) == [6, 3, 2, 3]


def test_own_pilots_have_unit_power_per_symbol():
    assert own_pilots(RICH, "ul") is None
    np.testing.assert_allclose(own_pilots(RICH, "dl"), np.exp(1j * np.arange(6).reshape(3, 2)))
    with pytest.warns(CfjaxWarning, match="differ in power"):
        scenario = Scenario(groups=2, ul2_pilots=[[3, 0], [0, 1j], [0, 0], [0, 0]])
    np.testing.assert_allclose(own_pilots(scenario, "ul2"), [[2, 0], [0, 2j], [0, 0], [0, 0]])


def test_keys_override_the_path_loss_preset():
    assert path_loss(Scenario(path_loss="urban-micro")) == (-30.5, 3.67, 4)
    assert path_loss(Scenario(path_loss="urban-micro", shadowing_db=0)) == (-30.5, 3.67, 0)


def test_given_channels_set_the_sizes():
    shape = (5, 9, 24, 4, 1)
    for keys, groups in (
        ({"groups": 6, "group_size": 4}, 6),
        ({"groups": 3}, 3),
        ({"group_size": 2}, 12),
    ):
        fitted = for_channels(Scenario(cluster_size=2, **keys), shape)
        sizes = (fitted.base_stations, fitted.users, fitted.bs_antennas, fitted.ue_antennas)
        assert (sizes, fitted.groups, fitted.cluster_size) == (shape[1:], groups, 2)
        assert for_channels(fitted, shape) == fitted


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({}, "24 UEs in the channels.*groups = 6 and group_size = 4"),
        ({"groups": 5}, "24 UEs"),
        ({"groups": 8, "group_size": 4}, "24 UEs"),
        ({"ue_groups": [0, 1]}, "2 in ue_groups"),
        ({"groups": 6, "bs_antennas": 8}, "bs_antennas is 8, but the channels have 4"),
        ({"groups": 6, "ageing_correlation": 0.9, "rician_k_db": 0}, "rician_k_db, ageing"),
        ({"groups": 6, "cluster_size": 10}, "cluster_size"),
    ],
)
def test_given_channels_name_contradictions(keys, message):
    with pytest.raises(InputError, match=message):
        for_channels(Scenario(**keys), (5, 9, 24, 4, 1))


def test_unicast_has_a_pilot_per_ue():
    assert unicast(Scenario()).group_of_ue == tuple(range(32))
    assert lengths(unicast(Scenario())) == [64, 32, 32, 32]
    longer = Scenario(pilots="reused", ul1_pilot_length=9, ul2_pilot_length=4, dl_pilot_length=16)
    assert lengths(unicast(longer)) == [64, 9, 16, 64]
    assert unicast(RICH.replace(dl_pilots=None)).ue_weights == RICH.ue_weights
    with pytest.raises(InputError, match="dl_pilots"):
        unicast(RICH)


@pytest.mark.parametrize(
    ("keys", "corner", "sides"),
    [
        ({}, (0, 0), (400, 400)),
        ({"base_stations": 1}, (-50, -50), (100, 100)),
        ({"base_stations": 2}, (0, -50), (100, 100)),
        ({"base_stations": 7}, (0, 0), (200, 200)),
        ({"base_stations": 12}, (0, 0), (300, 200)),
        ({"wrap_around": True}, (-50, -50), (500, 500)),
        ({"area_m": [1000, 600]}, (0, 0), (1000, 600)),
        ({"bs_positions_m": [[5, 1], [-5, 3]]}, (-5, 1), (10, 2)),
    ],
)
def test_area_is_centred_on_the_base_stations(keys, corner, sides):
    scenario = Scenario(**keys)
    found = layout(scenario)
    np.testing.assert_allclose([found.corner, found.sides], [corner, sides])
    positions = found.bs_positions
    assert len(np.unique(positions, axis=0)) == scenario.base_stations
    np.testing.assert_allclose(positions.min(0) + positions.max(0), 2 * found.corner + sides)


def test_given_positions_are_grouped_by_location():
    rng = np.random.default_rng(0)
    village = rng.permutation(np.repeat(np.arange(4), 3))
    positions = np.array([[0, 0], [0, 90], [0, 200], [150, 0]])[village] + rng.normal(size=(12, 2))
    groups = Scenario(ue_positions_m=positions, groups=4, grouping="location").group_of_ue
    np.testing.assert_array_equal(np.equal.outer(groups, groups), np.equal.outer(village, village))
