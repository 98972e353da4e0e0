"""A run says what SNR it has, and warns where its numbers would mean nothing."""

import re

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import cfjax
from cfjax._src.studies.planning import plan
from tests.imported.writers import random_channels
from tests.small import SMALL

pytestmark = pytest.mark.filterwarnings("error::cfjax.CfjaxWarning")
GIVEN = random_channels((8, 4, 6, 5, 2))


def rotated(channel, key):
    return jnp.exp(1j * jax.random.uniform(key)) * channel


def test_the_line_gives_the_snr_of_the_placement():
    scenario = cfjax.Scenario(
        bs_positions_m=[[0, 0], [1000, 0]],
        ue_positions_m=[[10, 0], [900, 0]],
        bs_power_dbm=[30, 20],
        groups=2,
        group_size=1,
        height_m=0,
    )
    snr = 95 - 48 + np.array([30, 20]) - 30 * np.log10([[10, 990], [900, 100]])
    found = map(float, re.findall(r"-?\d+\.\d", plan(scenario).snr_summary))
    assert list(found) == pytest.approx([snr.min(), snr.max(), snr.max(1).mean()], abs=0.05)


@pytest.mark.parametrize("channels", [None, GIVEN], ids=["drawn", "given"])
@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"ue_noise_dbm": 95}, r"implausible SNR.*ue_noise_dbm is 95 dBm.*mean -95\?"),
        ({"ue_noise_dbm": 3e-13}, 'implausible SNR.*mean "3e-13 W"'),
        ({"bs_power_dbm": -50}, "implausible SNR"),
        ({"bs_noise_dbm": 95}, "implausible uplink SNR.*bs_noise_dbm is 95 dBm"),
        ({"ue_power_dbm": -70}, "implausible uplink SNR.*ue_power_dbm"),
    ],
)
def test_a_dead_link_budget_is_named(channels, keys, message):
    with pytest.warns(cfjax.CfjaxWarning, match=message):
        plan(SMALL.replace(**keys), channels=channels)


def test_a_channel_function_without_path_loss_is_named():
    with pytest.warns(cfjax.CfjaxWarning, match="typically 125 dB.*include their path loss"):
        plan(SMALL, channels=lambda key: rotated(np.ones((4, 6, 5, 2)), key), precision="double")


def test_rzf_warns_of_channels_that_single_precision_cannot_tell_apart():
    strong = GIVEN * 10 ** ((76 - 25) / 20)
    same = np.repeat(strong[:, :, :1], 6, axis=2)
    for channels in same, lambda key: rotated(same[0], key):
        with pytest.warns(cfjax.CfjaxWarning, match='rzf.*precision "double"'):
            plan(SMALL, "rzf", channels=channels)
    plan(SMALL, "rzf", channels=same, precision="double")
    plan(SMALL, "rzf", channels=same / 1000)
    plan(SMALL, "rzf", channels=strong)
