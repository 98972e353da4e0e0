"""What the survey measures, refuses and warns of."""

import re

import numpy as np
import pytest

from cfjax._src.errors import CfjaxWarning, InputError
from cfjax._src.imported import survey as survey_module
from cfjax._src.imported.opening import open_channels
from cfjax._src.imported.survey import survey
from cfjax._src.scenario.scenario import Scenario
from tests.imported.writers import BUDGET, FORMATS, LAYOUTS, arrange, random_channels, save

pytestmark = pytest.mark.filterwarnings("error")
NATIVE = random_channels()


@pytest.fixture(autouse=True)
def several_blocks(monkeypatch):
    monkeypatch.setattr(survey_module, "BLOCK_ENTRIES", 5 * NATIVE[0].size // 2)


@pytest.mark.parametrize("layout", LAYOUTS)
def test_snr_is_power_times_gain_over_noise(layout):
    native = NATIVE[..., :1].copy()
    native[3, 1, 2] = 0
    arrays, text = arrange(native, layout)
    found = survey(open_channels(arrays, layout=text, gain_db=3), BUDGET)
    snr = 1000 * 10**0.3 * np.mean(np.abs(native) ** 2, axis=(3, 4)) / 10**-9.5
    low, high = 10 * np.log10([snr[snr > 0].min(), snr.max()])
    assert found.snr_db == pytest.approx((low, high))
    assert found.typical_snr_db == pytest.approx(np.mean(10 * np.log10(snr.max(axis=1))))
    assert f"{low:.1f} to {high:.1f} dB" in found.summary
    assert "12 drops, 3 BSs with 4 antennas, 5 UEs with 1 antenna." in found.summary


def test_the_digest_follows_the_content_alone(tmp_path, monkeypatch):
    native = NATIVE.copy()
    native[0, 0, 0] = 0
    digest = survey(open_channels(native), BUDGET).digest
    monkeypatch.setattr(survey_module, "BLOCK_ENTRIES", 1000)
    louder = Scenario(bs_power_dbm=40, bs_noise_dbm=-90, ue_noise_dbm=-90)
    for file_format in FORMATS:
        source = open_channels(**save(native, tmp_path, "sionna", file_format))
        assert survey(source, louder).digest == digest
    nudged = native.copy()
    nudged[-1, -1, -1, -1, -1] *= 1 + 1e-12
    others = [nudged, native.conj(), native[::-1], native.reshape(12, 5, 3, 4, 2)]
    sources = [*map(open_channels, others), open_channels(native, gain_db=0.1)]
    assert digest not in {survey(source, BUDGET).digest for source in sources}


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("file_format", ["npy", "mat", "mat73"])
def test_a_nan_is_named_in_the_users_own_axes(tmp_path, layout, file_format):
    native = NATIVE[..., :1].copy() if layout == "bjornson" else NATIVE.copy()
    native[10, 1, 3, 2, -1] = np.nan
    arguments = save(native, tmp_path, layout, file_format)
    with pytest.raises(InputError, match="is NaN") as error:
        survey(open_channels(**arguments), BUDGET)
    for path, array in zip(arguments["source"], arrange(native, layout)[0], strict=True):
        for index in np.argwhere(np.isnan(array)):
            own = f"{index.tolist()}" if file_format == "npy" else f":H{(*(index + 1).tolist(),)}"
            assert str(error.value).startswith(path.name + own)


@pytest.mark.parametrize(
    ("value", "message"), [(np.inf, "is infinite"), (9.97e36, "magnitude"), (1e200j, "magnitude")]
)
def test_a_huge_entry_is_named_in_its_own_array(value, message):
    second = NATIVE.copy()
    second[0, 2, 4, 1, 0] = value
    with pytest.raises(InputError, match=rf"array 1\[0, 2, 4, 1, 0\].*{message}"):
        survey(open_channels([NATIVE[:3], second], layout="native"), BUDGET)


def test_ues_that_hear_nothing():
    native = NATIVE.copy()
    native[:, :, 1] = native[7, :, 4] = native[:, :2, 0] = 0
    with pytest.warns(CfjaxWarning) as caught:
        found = survey(open_channels(native), BUDGET)
    assert (found.silent_ues, found.sometimes_silent_ues) == ((1,), (4,))
    assert "in any drop (counted from 0: 1)" in str(caught[0].message)
    assert "in some of the drops (counted from 0: 4)" in str(caught[1].message)
    with pytest.warns(CfjaxWarning, match="5 UEs of 5"):
        assert survey(open_channels(0 * native), BUDGET).snr_db == (-np.inf, -np.inf)


@pytest.mark.parametrize("scale", [1e5, 1e-5])
def test_the_offered_gain_makes_the_snr_plausible(scale):
    with pytest.warns(CfjaxWarning, match="implausible") as caught:
        survey(open_channels(scale * NATIVE, gain_db=10), BUDGET)
    offered = float(re.search(r"--gain-db (\S+)", str(caught[0].message))[1])
    found = survey(open_channels(scale * NATIVE, gain_db=offered), BUDGET)
    assert found.typical_snr_db == pytest.approx(30, abs=0.5)


def test_one_noise_level_for_two_is_pointed_out():
    arrays, layout = arrange(NATIVE[..., :1], "bjornson")
    unequal = Scenario(bs_power_dbm=30, bs_noise_dbm=-90, ue_noise_dbm=-95)
    with pytest.warns(CfjaxWarning, match="relative to ue_noise_dbm"):
        survey(open_channels(arrays, layout=layout), unequal)
