"""The order in which a run takes given drops, and its choice from a pool of positions."""

import numpy as np
import pytest
from scipy import stats

from cfjax._src.errors import CfjaxWarning, InputError
from cfjax._src.imported import supply as supply_module
from cfjax._src.imported import survey as survey_module
from cfjax._src.imported.opening import open_channels
from cfjax._src.imported.supply import Supply
from cfjax._src.imported.survey import survey
from tests.imported.writers import BUDGET, random_channels

pytestmark = pytest.mark.filterwarnings("error")


def labelled(placements, repeats, first=0):
    """Each entry spells its placement and its place in it."""
    placement, repeat = np.indices((placements, repeats, 1, 1))[:2]
    return first + placement + 1j * repeat


@pytest.mark.parametrize("block", [1, 4, 2**20])
@pytest.mark.parametrize(
    ("arrays", "layout", "repeats"),
    [
        (labelled(3, 4), "batch,frequency", [4] * 3),
        (labelled(3, 4).swapaxes(0, 1), "time,drop", [4] * 3),
        (labelled(6, 4).reshape(2, 3, 2, 2, 1, 1).swapaxes(1, 2), "drop,time,batch,time", [4] * 6),
        ([labelled(1, 5, at)[0] for at in range(3)], "realization", [5] * 3),
        ([labelled(2, 3), labelled(1, 1, 2), labelled(2, 5, 3)], "batch,time", [3, 3, 1, 5, 5]),
    ],
)
def test_drops_go_round_the_placements(monkeypatch, block, arrays, layout, repeats):
    monkeypatch.setattr(supply_module, "BLOCK_ENTRIES", block)
    supply = Supply(open_channels(arrays, layout=f"uplink:{layout},bs,ue"), 0, 1)
    expected = [p + 1j * r for r in range(5) for p, count in enumerate(repeats) if r < count] * 2
    indices = np.arange(len(expected))
    found = [supply.read(tile, BUDGET).ravel() for tile in np.array_split(indices, 10)]
    assert np.concatenate(found).tolist() == expected
    assert supply.read(indices[::-3], BUDGET).ravel().tolist() == expected[::-3]
    assert supply.placements(indices).tolist() == np.real(expected).tolist()


def pool(values, layout="uplink:position,bs", seed=0, users=4):
    source = open_channels(values, layout=layout)
    found = survey(source, BUDGET)
    return Supply(source, seed, users, found.complete), found


def test_each_drop_takes_distinct_complete_positions_evenly():
    values = random_channels((60, 3))
    values[7, 1] = np.nan
    supply, found = pool(values)
    assert "Left out 1 of the 60 positions for a NaN (counted from 0: 7)" in found.summary
    indices = np.arange(600)
    positions = supply.positions(indices)
    channels = supply.read(indices, BUDGET)[..., 0, 0]
    np.testing.assert_array_equal(channels, values[positions].swapaxes(1, 2))
    assert all(len(set(row)) == 4 for row in positions)
    counts = np.bincount(positions.ravel())
    assert counts[7] == 0 and stats.chisquare(np.delete(counts, 7)).pvalue > 1e-3
    np.testing.assert_array_equal(supply.positions(indices[::-7]), positions[::-7])
    for other in pool(values, seed=1)[0].positions(indices), supply.positions(indices, stream=1):
        assert (other == positions).mean() < 0.05


def test_a_pool_with_subcarriers_and_one_array_per_bs(monkeypatch):
    monkeypatch.setattr(survey_module, "BLOCK_ENTRIES", 40)
    values = random_channels((3, 5, 2, 9))
    values[2, 4, 0, 3], values[0, 0, :, 3] = np.nan, 1
    supply, found = pool(list(values), "downlink:frequency,bs_antenna,position")
    assert found.complete.tolist() == [0, 1, 2, 4, 5, 6, 7, 8] and found.snr_db[1] < 40
    for drop in range(7):
        (positions,), (channel,) = supply.positions([drop]), supply.read([drop], BUDGET)
        expected = values[:, drop % 5][..., positions].conj().swapaxes(1, 2)
        np.testing.assert_array_equal(channel[..., 0], expected)


def test_pools_that_do_not_serve():
    values = random_channels((4, 3))
    values[0] = 0
    with pytest.warns(CfjaxWarning, match="1 position of 4 can hear no BS.*NaN leaves"):
        pool(values)
    values[0] = np.nan
    with pytest.raises(InputError, match="4 UEs, and the pool has only 3 complete"):
        pool(values)
    with pytest.raises(InputError, match="none is complete"):
        pool(values * np.nan)
    values[2, 1] = np.inf
    with pytest.raises(InputError, match=r"\[2, 1\] \(position, bs\) is infinite"):
        pool(values)
