"""Whatever the reader is given, it ends in finite channels or in a short, printable message."""

import warnings

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cfjax._src.errors import CfjaxWarning, InputError
from cfjax._src.imported.layouts import NAMED
from cfjax._src.imported.opening import open_channels
from cfjax._src.imported.survey import survey
from tests.imported import writers
from tests.imported.writers import BUDGET, FORMATS, LAYOUTS, random_channels, save

SEEDED = settings(derandomize=True, database=None, deadline=None, max_examples=100)
AXES = ["drop", "time", "bs", "ue", "bs_antenna", "ue_antenna", "re_im", "bs+bs_antenna"]
SETTINGS = ["bs_antennas=2", "ue_antennas=1", "subcarriers=4", "re_im=last", "unit=noise"]
TEXT = st.text("HGbsue019 ,:=+-_*?[]{}()./é²٣−\n\0\x1b", max_size=20)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("channels")


def check(source, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", CfjaxWarning)
        try:
            opened = open_channels(source, **options)
            survey(opened, BUDGET)
        except InputError as error:
            assert str(error).isprintable() and len(str(error)) < 800
            return
    channels = opened.read([0, -1], BUDGET)
    assert channels.shape == (2, *opened.shape[1:]) and np.isfinite(channels).all()
    assert opened.description.isprintable()


@settings(SEEDED, max_examples=50)
@given(
    st.tuples(st.integers(1, 8), *[st.integers(1, 3)] * 4),
    st.sampled_from(LAYOUTS),
    st.sampled_from(list(FORMATS)),
    st.lists(st.integers(-20, 20), max_size=8),
)
def test_any_size_comes_back(folder, shape, layout, file_format, indices):
    native = random_channels((*shape[:4], 1) if layout == "bjornson" else shape)
    found = open_channels(**save(native, folder, layout, file_format)).read(indices, BUDGET)
    np.testing.assert_allclose(found, native[np.array(indices, int) % len(native)], strict=True)


@SEEDED
@given(
    st.sampled_from([*NAMED, *["uplink", "downlink"] * 8]),
    st.lists(st.tuples(st.sampled_from(AXES), st.integers(1, 4)), max_size=5),
    st.lists(st.sampled_from(SETTINGS), max_size=2),
    st.sampled_from(["c8", ">c16", "f4", "i2", "U2"]),
)
def test_any_axes(name, axes, options, dtype):
    items = options if name in NAMED else [axis for axis, _ in axes] + options
    check(np.ones([size for _, size in axes], dtype), layout=f"{name}:{','.join(items)}")


@SEEDED
@given(st.sampled_from(["", "native:", "uplink:", "bjornson:bs_antennas="]), TEXT)
def test_any_text(folder, start, text):
    path = folder / "text.npz"
    if not path.exists():
        writers.write_npz(path, {"H\x1b[2J": random_channels(), "G": random_channels()})
    check(random_channels(), layout=start + text)
    check(path, layout="native", variable=text + "*")
    check(folder / f"absent{text.replace('/', '')}")


@pytest.mark.parametrize("file_format", FORMATS)
def test_damaged_bytes(tmp_path, file_format):
    (path,) = save(random_channels((2, 2, 2, 1, 2)), tmp_path, "native", file_format)["source"]
    content = np.frombuffer(path.read_bytes(), np.uint8)
    rng = np.random.default_rng(0)
    for _ in range(30):
        damaged = content.copy()
        damaged[rng.integers(len(content), size=2)] = rng.integers(256, size=2)
        path.write_bytes(damaged.tobytes())
        check(path, layout="native")
