"""One small network that most tests share, since every new shape costs a compilation."""

from pathlib import Path

import pytest

import cfjax

# All sizes differ, so that a swapped axis cannot go unnoticed.
SMALL = cfjax.Scenario(base_stations=4, bs_antennas=5, ue_antennas=2, groups=3, group_size=2)
STEPS = {
    "br": [0.5, 0.3],
    "br-gs": [0.4, 0.3],
    "br-gs-residual": [0.4, 0.3],
    "br-unicast": [0.5, 0.3],
    "gb": [0.3, 0.2, 0.1],
    "gb-residual": [0.4, 0.3, 0.2],
    "gb-unicast": [0.3, 0.2],
}
# A Sionna RT sample that does not ship with the project. Its tests skip where it is absent.
MUNICH = Path(__file__).parents[2] / "shared" / "data" / "munich_cfr.npy"


def thorough(*values, **keywords):
    """A case that only `make test-all` runs."""
    return pytest.param(*values, marks=pytest.mark.thorough, **keywords)
