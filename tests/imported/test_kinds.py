"""Named dimensions, path coefficients, Sionna RT's tuples and large-scale gains."""

import h5py
import numpy as np
import pytest
import scipy.io
import xarray as xr

from cfjax._src.errors import CfjaxWarning, InputError
from cfjax._src.formats import memory_maps as mapping
from cfjax._src.imported.opening import open_channels
from cfjax._src.imported.survey import survey
from tests.imported import writers
from tests.imported.test_formats import read_all
from tests.imported.writers import BUDGET, random_channels

pytestmark = pytest.mark.filterwarnings("error")
NATIVE = random_channels((5, 3, 4, 2, 2))
SWAPPED = NATIVE.swapaxes(1, 2)
DIMENSIONS = ("drop", "ue", "bs", "bs_antenna", "ue_antenna")
PATHS = random_channels((4, 2, 3, 2, 6, 1))
DELAYS = np.random.default_rng(0).uniform(0, 1e-6, (4, 3, 6))
GAINS_DB = np.random.default_rng(0).uniform(-120, -80, (3, 4))


@pytest.fixture(params=["netcdf4", "netcdf3", "hdf5", "xarray", "dataset"])
def named(request, tmp_path):
    def save(dimensions):
        parts = xr.Dataset({name: (dimensions, x) for name, x in writers.parts(SWAPPED).items()})
        path = tmp_path / "h.nc"
        if request.param in ("xarray", "dataset"):
            return parts if request.param == "dataset" else xr.DataArray(SWAPPED, dims=dimensions)
        if request.param == "hdf5":
            with h5py.File(path, "w") as file:
                for axis, name in zip(
                    file.create_dataset("H", data=SWAPPED).dims, dimensions, strict=True
                ):
                    axis.label = name
        else:
            parts.to_netcdf(path, engine="h5netcdf" if request.param == "netcdf4" else "scipy")
        return path

    return save


@pytest.mark.parametrize(
    "dimensions", [DIMENSIONS, ("Setup", "users", "AP", "ap_ant", "UE antenna")]
)
def test_named_dimensions_need_no_layout(named, dimensions):
    source = named(dimensions)
    np.testing.assert_array_equal(read_all(source), NATIVE)
    np.testing.assert_array_equal(read_all(source, layout="downlink"), NATIVE.conj())
    np.testing.assert_array_equal(read_all(source, layout=f"uplink:{','.join(DIMENSIONS)}"), NATIVE)
    with pytest.raises(InputError, match=r"contradict layout native: it takes u\w+ for bs"):
        open_channels(source, layout="native")


def test_dimensions_that_are_known_in_part(named):
    source = named(("drop", "ue", "tx", "m", "n"))
    with pytest.raises(InputError, match=r"dimensions drop, ue, tx, m, n.*--layout"):
        open_channels(source)
    with pytest.raises(InputError, match="contradict"):
        open_channels(source, layout="native")
    np.testing.assert_array_equal(read_all(source, layout=f"uplink:{','.join(DIMENSIONS)}"), NATIVE)


@pytest.fixture(params=["npz", "unnamed", "mat", "mat73", "h5", "npy", "tuple", "drjit"])
def cir(request, tmp_path):
    path, arrays = tmp_path / "cir.npz", {"a": PATHS, "tau": DELAYS}
    if request.param in ("tuple", "drjit"):
        return {"source": (PATHS if request.param == "tuple" else [PATHS.real, PATHS.imag], DELAYS)}
    if request.param == "npy":
        for name, array in arrays.items():
            np.save(tmp_path / f"city_{name}.npy", array)
        return {"source": tmp_path / "city_a.npy"}
    if request.param == "unnamed":
        np.savez(path, PATHS, DELAYS)
        return {"source": path}
    write = {"mat": writers.write_mat5, "mat73": writers.write_mat73, "h5": writers.write_hdf5}
    write.get(request.param, writers.write_npz)(path, arrays)
    return {"source": path, "variable": "a"}


def test_paths_are_summed_and_never_run_as_drops(cir):
    with pytest.raises(InputError, match=r"delays (\w*tau|arr_1).* 6 paths.*--layout sionna-cir,"):
        open_channels(**cir, layout="sionna")
    expected = np.einsum("knbmpt->tbkmn", PATHS.conj())
    np.testing.assert_allclose(read_all(**cir, layout="sionna-cir"), expected)


def test_paths_in_batches_and_beside_a_response(tmp_path):
    path, response = tmp_path / "h.npz", random_channels((4, 2, 3, 2, 6, 8))
    np.savez(path, a=np.stack([PATHS, 2 * PATHS]), tau=np.stack([DELAYS] * 2))
    with pytest.raises(InputError, match="--layout sionna-cir-batch,"):
        open_channels(path, layout="sionna-ofdm")
    first, second = read_all(path, layout="sionna-cir-batch")
    np.testing.assert_allclose(second, 2 * first)
    np.savez(path, a=PATHS, tau=DELAYS, h=response)
    assert open_channels(path, variable="h", layout="sionna").shape[0] == 48
    np.savez(path, a=PATHS)
    with pytest.warns(CfjaxWarning, match="sionna-cir"):
        open_channels(path, layout="sionna")


def test_a_tuple_of_real_and_imaginary_parts(tmp_path):
    (h,), _ = writers.arrange(NATIVE, "sionna")
    parts = h.real, h.imag
    np.save(tmp_path / "h.npy", parts)
    for source in parts, list(parts), tmp_path / "h.npy":
        for layout in "sionna", "sionna:re_im=first":
            np.testing.assert_array_equal(read_all(source, layout=layout), NATIVE)
    np.testing.assert_array_equal(read_all([parts] * 2, layout="sionna"), [*NATIVE] * 2)
    np.testing.assert_array_equal(read_all((NATIVE.real, NATIVE.imag)), NATIVE)


def test_gains_in_every_form(tmp_path):
    linear = 10 ** (GAINS_DB / 10)
    np.savetxt(tmp_path / "g.csv", linear, delimiter=",")
    rows = [
        f"AP {b};" + ";".join(map(str, row)).replace(".", ",") for b, row in enumerate(GAINS_DB)
    ]
    (tmp_path / "de.csv").write_text("\r\n".join([";UE 1;UE 2;UE 3;UE 4", *rows]), "utf-16")
    scipy.io.savemat(tmp_path / "g.mat", {"gainOverNoisedB": GAINS_DB + 95})
    links = [f"{k + 1},{b},{GAINS_DB[b, k]}" for k, b in np.ndindex(4, 3)]
    (tmp_path / "links.csv").write_text("\n".join(["user,AP,gain (dB)", *links[::-1]]))
    with pytest.raises(InputError, match="takes UE for bs"):
        open_channels(tmp_path / "de.csv", layout="gains-db:ue,bs")
    for source, layout in (
        (tmp_path / "links.csv", "gains-db"),
        (linear, "gains:bs,ue"),
        (GAINS_DB.T, "gains-dB:ue,bs"),
        (xr.DataArray(GAINS_DB.T, dims=("ue", "bs")), "gains-db"),
        (tmp_path / "g.csv", "gains:bs,ue"),
        (tmp_path / "de.csv", "gains-db:bs,ue"),
        (tmp_path / "g.mat", "gains-db:bs,ue,drop,unit=noise"),
    ):
        np.testing.assert_allclose(read_all(source, layout=layout)[0, ..., 0, 0] ** 2, linear)
    found = survey(open_channels([linear, linear], layout="gains:bs,ue"), BUDGET)
    assert found.snr_db == pytest.approx((GAINS_DB.min() + 125, GAINS_DB.max() + 125))


def test_gains_are_not_mistaken_for_channels():
    linear = 10 ** (GAINS_DB / 10)
    for source, layout, message in (
        (linear, None, "--layout gains:bs,ue"),
        (linear, "uplink:bs,ue", "is real.*--layout gains:bs,ue"),
        (linear + 0j, "gains:bs,ue", "is complex"),
        (linear, "gains", "gains:bs,ue"),
        (linear, "gains:bs,bs_antenna", "takes no bs_antenna"),
        (GAINS_DB, "gains:bs,ue", "negative.*gains-db:bs,ue"),
    ):
        with pytest.raises(InputError, match=message):
            survey(open_channels(source, layout=layout), BUDGET)
    with pytest.warns(CfjaxWarning, match="powers that were converted"):
        survey(open_channels(linear + 0j, layout="uplink:bs,ue", gain_db=100), BUDGET)
    with pytest.warns(CfjaxWarning, match="path loss needs its sign turned"):
        survey(open_channels(-GAINS_DB, layout="gains-db:bs,ue"), BUDGET)


@pytest.mark.parametrize(
    "text", ["1+2i,3-4i\n5e-1+0i,-1-1i\n", " (1+2j), (3-4j)\n (.5+0j), (-1-1j)"]
)
def test_complex_numbers_in_csv(tmp_path, text):
    (tmp_path / "h.csv").write_text(text)
    found = read_all(tmp_path / "h.csv", layout="uplink:bs,ue")
    assert found.ravel().tolist() == [1 + 2j, 3 - 4j, 0.5, -1 - 1j]


@pytest.mark.parametrize("file_format", ["npy", "npy-fortran-big-endian", "nc-classic"])
@pytest.mark.parametrize("size", [16, 200, 1000])
def test_mapped_files_come_back_from_small_pieces(tmp_path, monkeypatch, file_format, size):
    monkeypatch.setattr(mapping, "MAPPED_BYTES", size)
    source = open_channels(**writers.save(NATIVE, tmp_path, "sionna", file_format))
    np.testing.assert_array_equal(source.read([1, 2, 3], BUDGET), NATIVE[1:4])
