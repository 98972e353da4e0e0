"""The same channels come back from every file, and a bad file gets a short message."""

import pickle
import tracemalloc
import zipfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from types import SimpleNamespace

import h5py
import numpy as np
import psutil
import pytest
import scipy.io

from cfjax._src.errors import InputError
from cfjax._src.imported import source as source_module
from cfjax._src.imported.opening import open_channels
from cfjax._src.imported.survey import survey
from tests.imported import writers
from tests.imported.writers import BUDGET, FORMATS, LAYOUTS, random_channels, save

NATIVE = random_channels()
WHOLE_FORMATS = ("npz-compressed-parts", "mat", "mat-compressed-parts")
MATLAB_SAMPLES = Path(scipy.io.__file__).parent / "matlab" / "tests" / "data"


def read_all(*arguments, **options):
    source = open_channels(*arguments, **options)
    return source.read(range(source.shape[0]), BUDGET)


@pytest.mark.parametrize("file_format", FORMATS)
@pytest.mark.parametrize("layout", LAYOUTS)
def test_every_format_and_layout_gives_the_same_channels(tmp_path, layout, file_format):
    native = NATIVE[..., :1] if layout in writers.SINGLE_ANTENNA_LAYOUTS else NATIVE
    source = open_channels(**save(native, tmp_path, layout, file_format))
    indices = np.array([7, 8, 9, 10, 11, 12, 13, 14, 3, 3, 29, 4, 6])
    assert source.shape == native.shape
    np.testing.assert_allclose(source.read(indices, BUDGET), native[indices % 12], rtol=1e-14)
    assert str(tmp_path) not in source.description


@pytest.mark.parametrize("file_format", FORMATS)
def test_single_precision_and_axes_of_length_one(tmp_path, file_format):
    native = random_channels((1, 2, 1, 1, 1)).astype(np.complex64)
    for layout in ("native", "sionna", "bjornson"):
        found = read_all(**save(native, tmp_path, layout, file_format))
        np.testing.assert_allclose(found, native, rtol=1e-6, strict=False)
        assert found.shape == native.shape


@pytest.mark.parametrize("file_format", [name for name in FORMATS if name not in WHOLE_FORMATS])
def test_lazy_formats_read_only_the_batch(tmp_path, monkeypatch, file_format):
    monkeypatch.setattr(source_module, "HELD_BYTES", 0)
    native = random_channels((600, 4, 8, 4, 2))
    arguments = save(native, tmp_path, "sionna", file_format)
    tracemalloc.start()
    try:
        batch = open_channels(**arguments).read([298, 299, 300, 301], BUDGET)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    np.testing.assert_array_equal(batch, native[298:302])
    assert peak < native.nbytes / 4


@pytest.mark.parametrize("file_format", FORMATS)
def test_threads_share_a_source(tmp_path, file_format):
    source = open_channels(**save(NATIVE, tmp_path, "sionna", file_format))
    with ThreadPoolExecutor(4) as pool:
        batches = list(pool.map(lambda drop: source.read([drop], BUDGET), range(12)))
    np.testing.assert_array_equal(np.concatenate(batches), NATIVE)


@pytest.mark.parametrize("file_format", WHOLE_FORMATS)
def test_a_whole_file_beyond_memory_is_refused(tmp_path, monkeypatch, file_format):
    arguments = save(random_channels((100, 3, 5, 4, 2)), tmp_path, "native", file_format)
    monkeypatch.setattr(psutil, "virtual_memory", lambda: SimpleNamespace(available=50_000))
    with pytest.raises(InputError, match=r"loaded whole.*GB of memory.*batch by batch"):
        open_channels(**arguments)


@pytest.mark.parametrize(
    ("shape", "message"),
    [((1, 1000, 10**6, 50, 2), r"4,800\.0 GB"), ((10**12, 4, 4, 4, 4), "the limit is")],
)
def test_absurd_sizes_are_refused_before_any_read(tmp_path, shape, message):
    with h5py.File(tmp_path / "h.h5", "w") as file:
        file.create_dataset("H", shape, np.complex64, chunks=(1,) * 5)
    with pytest.raises(InputError, match=message):
        open_channels(tmp_path / "h.h5", layout="native")


@pytest.mark.parametrize("file_format", FORMATS)
def test_a_truncated_file_is_refused(tmp_path, file_format):
    (path,) = save(NATIVE, tmp_path, "native", file_format)["source"]
    content = path.read_bytes()
    for size in (0, 3, 100, 130, len(content) // 3, len(content) - 9):
        path.write_bytes(content[:size])
        with pytest.raises(InputError, match=path.name) as error:
            open_channels(path, layout="native")
        assert len(str(error.value)) < 250


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "is empty"),
        (bytes(range(128)), "not a .npy, .npz"),
        (pickle.dumps(NATIVE), "no pickles"),
        (b"version https://git-lfs.github.com/spec/v1\n", "Git LFS"),
        (b"# Created by Octave 9", "save -v7"),
    ],
    ids=["empty", "binary", "pickle", "lfs", "octave"],
)
def test_other_content_is_named(tmp_path, content, message):
    (tmp_path / "h.npy").write_bytes(content)
    with pytest.raises(InputError, match=message):
        open_channels(tmp_path / "h.npy")


class Tripwire:
    """Creates a file when it is unpickled."""

    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return Path.touch, (self.path,)


def test_no_pickle_is_loaded(tmp_path):
    objects = np.array([Tripwire(tmp_path / "unpickled")])
    np.save(tmp_path / "h.npy", objects)
    np.savez_compressed(tmp_path / "h.npz", H=NATIVE, settings=objects)
    with zipfile.ZipFile(tmp_path / "h.pt", "w") as archive:
        archive.writestr("h/data.pkl", pickle.dumps(objects))
    for name, variable in (("h.npy", None), ("h.npz", "settings"), ("h.pt", None)):
        with pytest.raises(InputError, match="no pickles"):
            open_channels(tmp_path / name, layout="native", variable=variable)
    np.testing.assert_array_equal(read_all(tmp_path / "h.npz", layout="native"), NATIVE)
    assert not (tmp_path / "unpickled").exists()


def test_content_decides_the_format(tmp_path):
    writers.write_mat73(tmp_path / "h.npy", {"H": NATIVE})
    np.testing.assert_array_equal(read_all(tmp_path / "h.npy", layout="native"), NATIVE)


@pytest.mark.parametrize("file_format", ["npz", "mat", "h5"])
def test_only_npy_is_native_by_default(tmp_path, file_format):
    np.testing.assert_array_equal(read_all(save(NATIVE, tmp_path)["source"]), NATIVE)
    with pytest.raises(InputError, match=r"\(12, 3, 5, 4, 2\).*--layout.*native"):
        open_channels(save(NATIVE, tmp_path, "native", file_format)["source"])


@pytest.mark.parametrize("name", ["6.1_SOL2", "7.4_GLNX86"], ids=["big-endian", "compressed"])
def test_complex_files_from_matlab_itself(name):
    path = MATLAB_SAMPLES / f"testcomplex_{name}.mat"
    if not path.exists():
        pytest.skip("SciPy was installed without its sample files")
    found = read_all(path, layout="bjornson:bs_antennas=1", gain_db=95)
    np.testing.assert_allclose(found.ravel(), np.exp(1j * np.pi / 4 * np.arange(9)), atol=1e-12)


@pytest.mark.parametrize(
    ("offset", "byte", "message"), [(145, 0x08, "lacks its data"), (192, 0, "unknown type")]
)
def test_a_damaged_matlab_tag_does_not_crash_scipy(tmp_path, offset, byte, message):
    path = tmp_path / "h.mat"
    writers.write_mat5(path, writers.parts(NATIVE))
    content = bytearray(path.read_bytes())
    content[offset] = byte
    path.write_bytes(content)
    with pytest.raises(InputError, match=message):
        open_channels(path, layout="native")


@pytest.mark.parametrize("compress", [False, True])
def test_a_workspace_with_matlab_strings(tmp_path, compress):
    sample = MATLAB_SAMPLES / "testmatlabstring_7_WIN64.mat"
    if not sample.exists():
        pytest.skip("this SciPy has no sample of MATLAB's string class")
    native, path = random_channels((200, 3, 5, 4, 2)), tmp_path / "h.mat"
    writers.write_mat5(path, {"H": native}, compress)
    path.write_bytes(sample.read_bytes() + path.read_bytes()[128:])
    np.testing.assert_array_equal(read_all(path, layout="native"), native)


def test_variables_are_named_or_listed(tmp_path):
    path = tmp_path / "h.mat"
    writers.write_mat5(path, {"H": NATIVE, "Hhat": 2 * NATIVE, "a": NATIVE.real, "b": NATIVE.imag})
    for variable, expected in (("Hhat", 2 * NATIVE), ("a + b", NATIVE)):
        np.testing.assert_array_equal(read_all(path, layout="native", variable=variable), expected)
    for variable, message in (
        (None, r"H \(12, 3, 5, 4, 2\), Hhat .*--variable"),
        ("h", r"no array 'h'. It holds H \("),
        ("a", "is real"),
        ("H+b", "not both real"),
    ):
        with pytest.raises(InputError, match=message):
            open_channels(path, layout="native", variable=variable)


@pytest.mark.parametrize(
    ("real", "imaginary", "variable"),
    [
        ("real", "imag", None),
        ("H_RE", "H_IM", "H"),
        ("H/real", "H/imag", "/H"),
        ("real_response", "imag_response", "response"),
        ("Hreal", "Himag", None),
        ("hRe", "hIm", "h"),
    ],
)
def test_parts_are_paired_by_name(tmp_path, real, imaginary, variable):
    writers.write_hdf5(tmp_path / "h.h5", {imaginary: NATIVE.imag, real: NATIVE.real})
    found = read_all(tmp_path / "h.h5", layout="native", variable=variable)
    np.testing.assert_array_equal(found, NATIVE)


def test_base_stations_come_in_natural_order(tmp_path):
    native = random_channels((2, 11, 3, 2, 1))
    arrays, layout = writers.arrange(native, "deepmimo")
    named = {f"bs{number}": array for number, array in enumerate(arrays)}
    for name, array in named.items():
        np.save(tmp_path / f"{name}.npy", array)
    np.savez(tmp_path / "all.npz", **dict(sorted(named.items())))
    cell = np.empty(11, object)
    cell[:] = arrays
    scipy.io.savemat(tmp_path / "v5.mat", {"H": cell})
    writers.write_mat73(tmp_path / "v73.mat", {"H": arrays})
    for name, variable in (
        ("bs*.npy", None),
        ("all.npz", "bs*"),
        ("all.npz", ",".join(named)),
        ("v5.mat", "H{*}"),
        ("v73.mat", "H{*}"),
    ):
        found = read_all(tmp_path / name, layout=layout, variable=variable)
        np.testing.assert_allclose(found, native)


def test_several_arrays_with_a_bs_axis_are_further_drops():
    source = open_channels([NATIVE[:5], NATIVE[5:6], NATIVE[6:]], layout="native")
    np.testing.assert_array_equal(source.read(range(3, 12), BUDGET), NATIVE[3:])
    with pytest.raises(InputError, match=r"array 1 has \(12, 2, 5, 4, 2\)"):
        open_channels([NATIVE, NATIVE[:, :2]], layout="native")
    with pytest.raises(InputError, match="one array per BS"):
        open_channels([NATIVE[0], NATIVE[0, ..., :1]], layout="deepmimo:subcarriers=8")


@pytest.mark.parametrize("variable", [None, "run.H"])
def test_a_field_of_a_matlab_struct(tmp_path, variable):
    scipy.io.savemat(tmp_path / "v5.mat", {"run": {"H": NATIVE, "note": "text", "seed": 1}})
    writers.write_mat73(tmp_path / "v73.mat", {"run/H": NATIVE, "run/seed": np.ones((1, 1))})
    for name in ("v5.mat", "v73.mat"):
        found = read_all(tmp_path / name, layout="native", variable=variable)
        np.testing.assert_array_equal(found, NATIVE)


def test_netcdf_packing_and_missing_entries(tmp_path):
    packed = {name: np.int16(np.round(x / 2.0**-28)) for name, x in writers.parts(NATIVE).items()}
    writers.write_netcdf3(tmp_path / "packed.nc", packed, scale_factor=2.0**-28)
    np.testing.assert_allclose(read_all(tmp_path / "packed.nc", layout="native"), NATIVE, atol=4e-9)
    holed = writers.parts(NATIVE.copy())
    holed["H_im"][4, 2, 1, 0, 1] = -999.0
    writers.write_netcdf4(tmp_path / "holed.nc", holed, fillvalue=-999.0)
    with pytest.raises(InputError, match=r"\[4, 2, 1, 0, 1\].*missing"):
        survey(open_channels(tmp_path / "holed.nc", layout="native"), BUDGET)


def test_hdf5_data_in_another_file_is_refused(tmp_path):
    virtual = h5py.VirtualLayout(NATIVE.shape, NATIVE.dtype)
    virtual[...] = h5py.VirtualSource("lost.h5", "H", NATIVE.shape)
    with h5py.File(tmp_path / "h.h5", "w") as file:
        file.create_virtual_dataset("H", virtual)
    with pytest.raises(InputError, match="in other files"):
        open_channels(tmp_path / "h.h5", layout="native")


@pytest.mark.parametrize("file_format", ["npy", "npz", "h5", "nc-classic"])
def test_a_file_may_be_rewritten_but_is_not_read_across_that(tmp_path, file_format):
    source = open_channels(**save(NATIVE, tmp_path, "native", file_format))
    save(NATIVE[:2], tmp_path, "native", file_format)
    with pytest.raises(InputError, match="changed or removed"):
        source.read([11], BUDGET)


def test_arrays_in_memory_are_scaled_and_left_untouched():
    original = NATIVE.copy()
    source = open_channels(original, gain_db=-20)
    np.testing.assert_allclose(source.read(range(12), BUDGET), NATIVE / 10)
    np.testing.assert_array_equal(original, NATIVE)
    assert source.description == "array, layout native, gain -20 dB"
    assert open_channels(source) is source
    np.testing.assert_array_equal(read_all(list(NATIVE)), NATIVE)


@pytest.mark.parametrize(
    ("source", "options", "message"),
    [
        ("absent.npy", {}, "Cannot open 'absent.npy'"),
        (".", {}, "not a regular file"),
        (None, {}, "not NoneType"),
        ([], {}, "holds no channels"),
        ([NATIVE, NATIVE[:1]], {}, "do not form an array"),
        (NATIVE.real, {}, "is real"),
        (NATIVE.real > 0, {}, "holds bool values"),
        (NATIVE, {"variable": "H"}, "Leave out --variable"),
        (NATIVE, {"gain_db": float("nan")}, "number of dB"),
        (NATIVE, {"gain_db": "3"}, "number of dB"),
        (NATIVE, {"layout": 3}, "must be text"),
    ],
)
def test_bad_arguments(source, options, message):
    with pytest.raises(InputError, match=message):
        open_channels(source, **options)
