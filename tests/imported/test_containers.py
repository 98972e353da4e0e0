"""One array per link, UE, BS or drop: in cells, structs, archives and files."""

from pathlib import Path

import numpy as np
import pytest

from cfjax._src.errors import CfjaxWarning, InputError
from cfjax._src.imported import source as source_module
from cfjax._src.imported.opening import open_channels
from cfjax._src.imported.survey import survey
from tests.imported import writers
from tests.imported.test_formats import MATLAB_SAMPLES, read_all
from tests.imported.writers import BUDGET, CONTAINER_FORMATS, cell, random_channels, struct_array

pytestmark = pytest.mark.filterwarnings("error")
NATIVE = random_channels((2, 3, 4, 5, 2))
NATIVE[:, 0, 0] = 0
LINK = "uplink:drop,bs_antenna,ue_antenna"


def as_matlab(values):
    return values if values.imag.any() else values.real


def link(b, k):
    return as_matlab(NATIVE[:, b, k])


@pytest.fixture(params=CONTAINER_FORMATS)
def saved(request, tmp_path):
    def save(name="h.mat", **variables):
        CONTAINER_FORMATS[request.param](tmp_path / name, variables)
        return tmp_path / name

    return save


@pytest.mark.parametrize("held", [0, 2**28])
def test_an_index_names_its_axis(saved, monkeypatch, held):
    monkeypatch.setattr(source_module, "HELD_BYTES", held)
    path = saved(
        H=cell((3, 4), link),
        T=cell((4, 3, 2), lambda k, b, d: as_matlab(NATIVE[d, b, k])),
        D=cell((3,), lambda b: {"user": cell((4,), lambda k: {"channel": link(b, k)})}),
        ap=struct_array(3, lambda b: {"H": NATIVE[:, b], "name": "roof"}),
        S={"runs": cell((2, 1), lambda d, _: NATIVE[d])},
        P=cell((3, 4), lambda b, k: {"H_re": link(b, k).real, "H_im": link(b, k).imag}),
    )
    for variable, layout in (
        ("H{bs,ue}", LINK),
        (" H{BS, UE} ", LINK),
        ("T{ue,bs,drop}", "uplink:bs_antenna,ue_antenna"),
        ("D{bs}.user{ue}.channel", LINK),
        ("D{1,bs}.user{1,ue}.channel", LINK),
        ("ap(bs).H", "uplink:drop,ue,bs_antenna,ue_antenna"),
        ("ap(:).H", "uplink:drop,ue,bs_antenna,ue_antenna"),
        ("S.runs{drop}", "uplink:bs,ue,bs_antenna,ue_antenna"),
        ("S(1).runs{drop}", "native"),
        ("P{bs,ue}.H", LINK),
        ("P{bs,ue}.H_re+P{bs,ue}.H_im", LINK),
    ):
        np.testing.assert_array_equal(read_all(path, variable=variable, layout=layout), NATIVE)


def test_numbers_pick_items_as_matlab_does(saved):
    path = saved(H=cell((3, 4), link))
    for variable, expected in (
        ("H{1,2}", NATIVE[:, :1, 1:2]),
        ("H{4}", NATIVE[:, :1, 1:2]),
        ("H{2,ue}", NATIVE[:, 1:2]),
        ("H{1,ue},H{3,ue}", NATIVE[:, ::2]),
    ):
        np.testing.assert_array_equal(read_all(path, variable=variable, layout=LINK), expected)


def test_vectors_and_scalars_as_items(saved):
    path = saved(
        rows=cell((3, 4), lambda b, k: NATIVE[1:, b, k, :, 0]),
        scalars=cell((3, 4), lambda b, k: NATIVE[1:, b, k, :1, 0]),
    )
    rows = read_all(path, variable="rows{bs,ue}", layout="downlink:bs_antenna")
    np.testing.assert_array_equal(rows, NATIVE[1:, ..., :1].conj())
    scalars = read_all(path, variable="scalars{bs,ue}", layout="uplink")
    np.testing.assert_array_equal(scalars, NATIVE[1:, ..., :1, :1])


def test_a_cell_of_thousands(saved):
    native = random_channels((4100, 2, 2, 1, 1))
    path = saved(H=cell((4100,), lambda drop: native[drop, :, :, 0, 0]))
    np.testing.assert_array_equal(read_all(path, variable="H{drop}", layout="uplink:bs,ue"), native)


def test_what_cannot_be_read_names_its_cause(saved):
    def with_item(item):
        return cell((3, 4), lambda b, k: item if (b, k) == (1, 2) else link(b, k))

    holed = link(1, 2).copy()
    holed[1, 4, 0] = np.nan
    path = saved(
        H=cell((3, 4), link),
        E=with_item(np.zeros((0, 0))),
        R=with_item(link(1, 2)[:, :3]),
        N=with_item(holed),
        D=cell((3,), lambda b: {"H" if b < 2 else "G": link(b, 1)}),
    )
    for variable, layout, message in (
        (None, LINK, r"H\{3×4\} \(2, 5, 2\).*--variable '.*\{bs"),
        ("H", LINK, r"container.*--variable 'H\{bs,ue\}'"),
        ("H{*}", LINK, r"12 arrays.*H\{bs,ue\}"),
        ("H{bs}", LINK, "H is 3×4, so it takes 2 indices"),
        ("H{b,k}", LINK, "Unknown axis in the index 'b'"),
        ("H{bs,ue}", None, r"Each array .* \(2, 5, 2\).*--layout"),
        ("H{bs,ue}", "uplink:drop,bs,ue_antenna", "Both the index .* the axis bs"),
        ("E{bs,ue}", LINK, r"E\{2,3\} is empty"),
        ("R{bs,ue}", LINK, r"R\{2,3\} has \(2, 3, 2\)"),
        ("N{bs,ue}", LINK, r"N\{2,3\}\(2, 5, 1\) \(drop, bs_antenna, ue_antenna\) is NaN"),
        ("D{bs}.H", LINK, "no array for bs 3"),
    ):
        with pytest.raises(InputError, match=message):
            survey(open_channels(path, variable=variable, layout=layout), BUDGET)


def test_indices_in_the_names_of_files_and_arrays(saved, tmp_path):
    native = random_channels((2, 3, 11, 2, 1))
    for k in range(11):
        np.save(tmp_path / f"ue{k}.npy", native[:, :, k])
        np.save(tmp_path / f"rt_{k:02}.npy", writers.arrange(native[:, :, [k]], "sionna")[0][0])
        for b in range(3):
            (tmp_path / f"bs{b + 1}").mkdir(exist_ok=True)
            np.save(tmp_path / f"bs{b + 1}" / f"take{7 * k % 5}_ue{k}.npy", native[:, b, k])
    for d in range(2):
        saved(f"run{d}.mat", H=cell((3, 11), lambda b, k, d=d: native[d, b, k]))
    links = {f"bs{b}/ue{k}": native[:, b, k] for b, k in np.ndindex(3, 11)}
    writers.write_hdf5(tmp_path / "links.h5", links)
    for name, variable, layout in (
        ("ue{ue}.npy", None, "uplink:drop,bs,bs_antenna,ue_antenna"),
        ("ue{ue}.npy", None, "native"),
        ("rt_{ue}.npy", None, "sionna"),
        ("bs{bs}/take*_ue{ue}.npy", None, LINK),
        ("run{drop}.mat", "H{bs,ue}", "uplink:bs_antenna"),
        ("run*.mat", "H{bs,ue}", "uplink:bs_antenna"),
        ("links.h5", "bs{bs}/ue{ue}", LINK),
    ):
        found = read_all(tmp_path / name, variable=variable, layout=layout)
        np.testing.assert_array_equal(found, native)
    with pytest.warns(CfjaxWarning, match=r"taken as drops, with a single UE.*ue\{ue\}"):
        open_channels(tmp_path / "ue*.npy", layout="uplink:drop,bs,bs_antenna,ue_antenna")
    next((tmp_path / "bs2").glob("*ue10.npy")).unlink()
    with pytest.raises(InputError, match="no array for bs 2, ue 10"):
        open_channels(tmp_path / "bs{bs}/take*_ue{ue}.npy", layout=LINK)


def test_a_real_array_among_complex_ones_must_be_zero():
    layout = "uplink:drop,ue,bs_antenna,ue_antenna"
    found = read_all([np.zeros((2, 4, 5, 2)), NATIVE[:, 1]], layout=layout)
    np.testing.assert_array_equal(found, NATIVE[:, :2] * np.reshape([0, 1], (2, 1, 1, 1)))
    with pytest.raises(InputError, match="array 0 is real, and the other"):
        open_channels([abs(NATIVE[:, 0]), NATIVE[:, 1]], layout=layout)


@pytest.mark.parametrize("name", ["saved.h5", "saved.mat"])
def test_files_from_octave_itself(name):
    b, k, m, n = np.indices((3, 4, 2, 2)) + 1
    expected = 1e-6 * (10 * b + k + 1j * (10 * m + n))
    expected[1, 2] = 0
    for variable, axes in (
        ("H", "bs,ue,"),
        ("run.H", "bs,ue,"),
        ("C{bs,ue}", ""),
        ("ap(bs).H", "ue,"),
    ):
        path, layout = (
            Path(__file__).parent / "octave" / name,
            f"uplink:{axes}bs_antenna,ue_antenna",
        )
        np.testing.assert_allclose(read_all(path, variable=variable, layout=layout)[0], expected)


@pytest.mark.parametrize("version", ["6.1_SOL2", "7.4_GLNX86"])
def test_a_struct_array_from_matlab_itself(version):
    path = MATLAB_SAMPLES / f"teststructarr_{version}.mat"
    if not path.exists():
        pytest.skip("SciPy was installed without its sample files")
    assert read_all(path, variable="teststructarr(1).two", layout="gains:bs,ue").item() == 2**0.5
    with pytest.raises(InputError, match=r"teststructarr\(2\).two is of MATLAB class char"):
        open_channels(path, variable="teststructarr(bs).two", layout="gains")


@pytest.mark.parametrize("counts", [(3, 3), (1, 4)])
def test_the_paths_of_each_link_are_summed(saved, counts):
    paths = {at: random_channels((2, 5, counts[sum(at) % 2])) * sum(at) for at in np.ndindex(4, 3)}
    path = saved(
        c=cell((4, 3), lambda *at: {"coeff": paths[at], "delay": np.full(paths[at].shape, 1e-7)})
    )
    options = {"variable": "c{ue,bs}.coeff", "layout": "downlink:ue_antenna,bs_antenna,path"}
    expected = [[paths[k, b].sum(-1).T.conj() for k in range(4)] for b in range(3)]
    np.testing.assert_allclose(read_all(path, **options)[0], expected)
    options["layout"] = "downlink:ue_antenna,bs_antenna,frequency"
    with pytest.raises((InputError, CfjaxWarning), match=r"axis (called )?path"):
        open_channels(path, **options)


def test_a_radio_map_is_a_pool():
    gains = np.random.default_rng(0).uniform(1e-12, 1e-9, (3, 6, 5))
    source = open_channels(gains, layout="gains:bs,position,position")
    assert source.is_pool and source.shape[:3] == (1, 3, 30)
    np.testing.assert_allclose(source.read([0], BUDGET)[0, ..., 0, 0] ** 2, gains.reshape(3, 30))
