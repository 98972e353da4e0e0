"""`cfjax inspect` lists what a file holds, and its first command reads it rightly."""

import shlex
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

from cfjax._src.cli.main import application
from cfjax._src.cli.options import opened_channels
from cfjax._src.imported.covariances import read_covariances
from cfjax._src.scenario import derived
from cfjax._src.scenario.files import load_scenario
from tests.imported.writers import CONTAINER_FORMATS, cell, random_channels

LINK = np.full((4, 2), 1e-5j)
PATHS = np.full((1, 2, 5), 1e-6j)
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
    "quadriga.mat": lambda name: CONTAINER_FORMATS["v7"](
        name, {"c": cell((4, 3), lambda *_: {"coeff": PATHS, "delay": abs(PATHS)})}
    ),
    "loss.csv": lambda name: Path(name).write_text(
        "ue,ap,distance_m,loss\n" + "".join(f"{k},{b},50,90\n" for b, k in np.ndindex(3, 4))
    ),
    "zeros.csv": lambda name: np.savetxt(name, -100 * (1 - np.eye(3, 4))),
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
        ("quadriga.mat", 1, "bs_antenna,path "),
        ("loss.csv", 1, "Set aside in loss.csv: column 'distance_m'"),
        ("zeros.csv", 1, "missing=0"),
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


@pytest.mark.parametrize("file_format", ["v7", "v7.3"])
def test_the_books_workspace_is_offered_as_what_it_holds(command, file_format):
    rng = np.random.default_rng(0)
    gains, serving = rng.uniform(-20, 5, (3, 4)), np.eye(3, 4) + np.eye(3, 4, 1)
    covariances = 10 ** (gains / 10)[..., None, None] * np.array([[1, 0.5j], [-0.5j, 1]])
    stations, users = (rng.uniform(0, 500, (count, 2)) for count in (3, 4))
    variables = {"gainOverNoisedB": gains, "D": serving, "H": 1e5 * random_channels((6, 5, 4))}
    variables |= dict.fromkeys("CR", covariances.transpose(2, 3, 0, 1))
    variables |= {"APpositions": stations @ [[1], [1j]], "UEpositions": users @ [[1], [1j]]}
    CONTAINER_FORMATS[file_format]("w.mat", variables)
    offered = set()
    for line in command("inspect", "w.mat").out.splitlines():
        if not line.startswith("cfjax "):
            continue
        given = application().parse_args(shlex.split(line)[1:])[1].arguments
        given = vars(given["request"]) if "request" in given else given
        scenario = load_scenario(None, given["overrides"])
        if given.get("covariances"):
            np.testing.assert_allclose(read_covariances(given["covariances"])[0], covariances)
            assert scenario.bs_noise_dbm == scenario.ue_noise_dbm == 0
        elif given["channels"]:
            source = opened_channels(given["channels"], given["layout"], given["variable"], 0)
            assert source.shape[1:3] == (3, 4) and source.noise_normalised
            assert source.kind == ("channels" if given["variable"] == "H" else "gains")
        else:
            np.testing.assert_allclose(scenario.bs_positions_m, stations)
            np.testing.assert_allclose(scenario.ue_positions_m, users)
        if scenario.clusters:
            np.testing.assert_array_equal(scenario.clusters, serving)
        name = given.get("covariances") or given["variable"] or "positions"
        offered.add((name, bool(scenario.clusters)))
    with_links = {(name, D) for name in ("gainOverNoisedB", "H", "w.mat:R") for D in (True, False)}
    assert offered == {*with_links, ("positions", False)}


def test_the_books_covariances_give_the_sizes_of_its_channels(command):
    covariances = np.eye(2)[..., None, None] * np.arange(1.0, 13).reshape(3, 4)
    CONTAINER_FORMATS["v7"]("w.mat", {"R": covariances, "H": 1e5 * random_channels((6, 5, 4))})
    runs = [line for line in command("inspect", "w.mat").out.splitlines() if "--channels" in line]
    assert len(runs) == 1 and "bjornson:bs_antennas=2" in runs[0]
