"""The pictures of one drop from above, read back from their artists."""

import itertools

import numpy as np
import pytest
from matplotlib.figure import Figure

import cfjax
from tests.plots import synthetic

RUN = synthetic.run()
SCENARIO = cfjax.Scenario(base_stations=4, groups=3, group_size=2, bs_power_dbm=[30, 30, 33, 36])


def with_precoders(streams, used):
    parts = np.random.default_rng(1).normal(0, 0.09, (3, 12, 4, streams, 5, 2))
    precoders = parts @ [1, 1j] * (np.arange(streams) < used)[:, None]
    results = RUN.assign(precoders=(("scheme", "drop", "bs", "stream", "bs_antenna"), precoders))
    return results.assign_attrs(scenario=SCENARIO.to_json())


def area(path):
    x, y = np.concatenate([curve(np.linspace(0, 1, 50)) for curve, _ in path.iter_bezier()]).T
    return abs(x @ np.roll(y, 1) - y @ np.roll(x, 1)) / 2


@pytest.mark.parametrize(
    ("streams", "used"), [(3, 3), (6, 3), (6, 6)], ids=["multicast", "beside unicast", "unicast"]
)
def test_beams_show_each_power_as_an_area_each_rate_and_the_worst_ues(streams, used):
    results = with_precoders(streams, used).sel({"scheme": "local-mmse", "drop": 4})
    ax = cfjax.plot(results, "beams", Figure().add_subplot())
    slices, circles, *groups, rings = ax.collections
    power = (abs(results.precoders.values[:, :used]) ** 2).reshape(4, 3, -1).sum(2)
    shares = np.reshape(list(map(area, slices.get_paths())), (4, 3)) / area(circles.get_paths()[0])
    np.testing.assert_allclose(shares, power / [[1], [1], [10**0.3], [10**0.6]], rtol=2e-3)
    colours = [group.get_facecolor()[0] for group in groups]
    np.testing.assert_array_equal(slices.get_facecolor(), 4 * colours)
    rates, places = results.ue_rate.values, results.ue_position_m.values
    assert [text.get_text() for text in ax.texts] == [f"{rate:.1f}" for rate in rates]
    assert abs(np.array([text.get_position() for text in ax.texts]) - places).max() < 6
    worst = rates.reshape(3, 2).argmin(1) + np.array([0, 2, 4])
    np.testing.assert_array_equal(rings.get_offsets(), places[worst])
    assert "Local MMSE\nDrop 4, last iteration" in ax.get_legend().get_title().get_text()


@pytest.mark.filterwarnings("error")
def test_beams_of_a_drop_that_broke_down_claim_nothing():
    results = synthetic.broken(with_precoders(3, 3), "gb", [0])
    results["precoders"][0, 0] = np.nan
    ax = cfjax.plot(results, "beams", Figure().add_subplot(), style="column")
    assert not ax.texts
    assert (len(ax.collections[0].get_paths()), len(ax.collections[-1].get_offsets())) == (0, 0)


@pytest.mark.parametrize("part", [{"ue": [0, 1, 2, 3]}, {"ue": slice(None, None, -1)}, {"bs": 1}])
def test_beams_refuse_a_part_of_the_network(part):
    with pytest.raises(cfjax.InputError, match="all the BSs and UEs"):
        cfjax.plot(with_precoders(3, 3).isel(part), "beams", Figure().add_subplot())


@pytest.mark.parametrize("count", [8, 10, 11, 16, 17, 100])
def test_no_two_groups_share_a_colour(count):
    results = RUN.isel(ue=np.arange(count) % 6).assign_coords(ue_group=("ue", np.arange(count)))
    _, *ues = cfjax.plot(results, "map", Figure().add_subplot()).collections
    colours = np.concatenate([each.get_facecolor() for each in ues])
    assert len(colours) == count
    assert min(abs(a - b).max() for a, b in itertools.combinations(colours, 2)) > 1 / count
