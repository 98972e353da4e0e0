"""`cfjax inspect` lists what a file holds, and its first command reads it rightly."""

import shlex

import numpy as np
import pytest
import xarray as xr

from cfjax._src.cli.main import application
from cfjax._src.cli.options import opened_channels
from cfjax._src.scenario import derived
from cfjax._src.scenario.files import load_scenario
from tests.imported.writers import CONTAINER_FORMATS, cell, random_channels

LINK = np.full((4, 2), 1e-5j)
DIMENSIONS = ("drop", "ue", "bs", "bs_antenna", "ue_antenna")
FILES = {
    "ofdm.npy": lambda name: np.save(name, random_channels((5, 4, 2, 3, 2, 1, 8))),
    "cir.npz": lambda name: np.savez(
        name, a=random_channels((4, 2, 3, 2, 6, 1)), tau=np.full((4, 3, 6), 1e-7)
    ),
    "parts.npz": lambda name: np.savez(name, *random_channels((2, 4, 2, 3, 2, 1, 8)).real),
    "cell.mat": lambda name: CONTAINER_FORMATS["v7"](
        name, {"H": cell((3, 4), lambda *_: LINK), "note": "text"}
    ),
    "nested.mat": lambda name: CONTAINER_FORMATS["v7.3"](
        name, {"D": cell((3,), lambda _: {"user": cell((4,), lambda _: {"channel": LINK})})}
    ),
    "named.nc": lambda name: xr.DataArray(
        random_channels((5, 4, 3, 2, 2)), dims=DIMENSIONS, name="H"
    ).to_netcdf(name, engine="h5netcdf"),
    "ues.npz": lambda name: np.savez(name, **{f"ue{k}": random_channels((3, 2)) for k in range(4)}),
    "my gains.csv": lambda name: np.savetxt(name, np.full((3, 4), -100), delimiter=","),
}


@pytest.mark.parametrize(
    ("name", "drops", "shown"),
    [
        ("ofdm.npy", 40, "5×4×2×3×2×1×8"),
        ("cir.npz", 1, "--layout sionna-cir "),
        ("parts.npz", 8, "arr_0+arr_1"),
        ("cell.mat", 1, "H{3×4}  4×2    complex  -100.0 dB"),
        ("nested.mat", 1, "'D{bs}.user{ue}.channel'"),
        ("named.nc", 5, "dimensions drop, ue, bs"),
        ("ues.npz", 1, "'ue{ue}'"),
        ("my gains.csv", 1, "gains-db:bs,ue"),
    ],
)
def test_the_first_command_has_the_right_sizes(command, name, drops, shown):
    FILES[name](name)
    status, out, _ = command("inspect", name)
    assert status == 0 and shown in out
    first = next(line for line in out.splitlines() if line.startswith("cfjax run"))
    request = application().parse_args(shlex.split(first)[1:])[1].arguments["request"]
    source = opened_channels(request.channels, request.layout, request.variable, 0)
    assert source.shape[:3] == (drops, 3, 4)
    assert derived.for_channels(load_scenario(None, request.overrides), source.shape).users == 4


def test_a_pool_a_file_without_channels_and_a_missing_one(command):
    pool = random_channels((60, 3))
    pool[7] = np.nan
    np.save("pool.npy", pool)
    assert "--layout downlink:position,bs " in command("inspect", "pool.npy").out
    np.savez("other.npz", **{"\x1b[2J": np.arange(5)})
    status, out, _ = command("inspect", "other.npz")
    assert status == 0 and "No usual layout fits" in out and "\x1b" not in out
    status, _, err = command("inspect", "absent.npy")
    assert status == 2 and "absent.npy" in err
