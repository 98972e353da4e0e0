"""Each layout against its tool's own signal model, written out with loops."""

import itertools

import numpy as np
import pytest

from cfjax._src.errors import CfjaxWarning, InputError
from cfjax._src.imported.opening import open_channels
from cfjax._src.imported.survey import survey
from cfjax._src.scenario.scenario import Scenario
from tests.imported.writers import BUDGET, LAYOUTS, arrange, random_channels
from tests.small import MUNICH

B, K, M, N = 3, 5, 4, 2
PRECODERS = random_channels((B, M), seed=1) * 1e5


def received(source, drop, scenario=BUDGET):
    """The paper's downlink: y_k is the sum over b of H_bk^H w_b."""
    (channel,) = source.read([drop], scenario)
    return [sum(channel[b, k].conj().T @ PRECODERS[b] for b in range(B)) for k in range(K)]


def test_sionna_is_y_equals_h_x():
    h = random_channels((K, N, B, M, 2, 3))
    source = open_channels(h, layout="sionna")
    assert source.shape == (6, B, K, M, N)
    for drop, (t, f) in enumerate(itertools.product(range(2), range(3))):
        y = [sum(h[k, :, b, :, t, f] @ PRECODERS[b] for b in range(B)) for k in range(K)]
        np.testing.assert_allclose(received(source, drop), y)


def test_sionna_ofdm_is_y_equals_h_x():
    h = random_channels((2, K, N, B, M, 2, 3))
    source = open_channels(h, layout="sionna-ofdm")
    for drop, (a, t, f) in enumerate(itertools.product(range(2), range(2), range(3))):
        y = [sum(h[a, k, :, b, :, t, f] @ PRECODERS[b] for b in range(B)) for k in range(K)]
        np.testing.assert_allclose(received(source, drop), y)


def test_a_sionna_uplink_is_transposed_without_a_conjugate():
    h = random_channels((B, M, K, N, 1, 1))
    y = [sum(h[b, :, k, :, 0, 0].T @ PRECODERS[b] for b in range(B)) for k in range(K)]
    np.testing.assert_allclose(received(open_channels(h, layout="sionna-uplink"), 0), y)
    np.testing.assert_allclose(received(open_channels(h[None], layout="sionna-ofdm-uplink"), 0), y)


def test_deepmimo_gets_its_path_power_back():
    paths = random_channels((B, K, N, M, 3))
    h = np.sqrt(np.abs(paths) ** 2 / 256) * np.exp(1j * np.angle(paths))
    y = [sum(paths[b, k, :, :, 2] @ PRECODERS[b] for b in range(B)) for k in range(K)]
    per_bs = open_channels(list(h), layout="deepmimo:subcarriers=256")
    np.testing.assert_allclose(received(per_bs, 2), y)
    with pytest.raises(InputError, match="If the first axis counts BSs") as error:
        open_channels(h, layout="deepmimo:subcarriers=256")
    offered = str(error.value).split("use ")[1].split(". ")[0]
    np.testing.assert_allclose(received(open_channels(h, layout=offered), 2), y)


@pytest.mark.parametrize("noise_dbm", [-94.0, -80.0])
def test_bjornson_is_h_hermitian_w_over_unit_noise_with_milliwatts(noise_dbm):
    h = random_channels((B * M, 7, K)) * 1e4
    scenario = Scenario(ue_noise_dbm=noise_dbm)
    source = open_channels(h, layout="bjornson:bs_antennas=4")
    milliwatts = 200.0
    theirs = h[:, 6, :].conj().T @ (np.sqrt(milliwatts) * PRECODERS.ravel())
    watts, noise_watts = milliwatts / 1000, 10 ** ((noise_dbm - 30) / 10)
    ours = np.sqrt(watts / noise_watts) * np.ravel(received(source, 6, scenario))
    np.testing.assert_allclose(ours, theirs)


def test_every_order_of_axes_in_both_directions():
    native = random_channels((6, B, K, M, N))
    names = np.array(["drop", "bs", "ue", "bs_antenna", "ue_antenna"])
    for order in itertools.permutations(range(5)):
        for direction, values in (("uplink", native), ("downlink", native.conj())):
            layout = f"{direction}:{','.join(names[list(order)])}"
            source = open_channels(values.transpose(order), layout=layout)
            np.testing.assert_array_equal(source.read(range(6), BUDGET), native)


def test_a_merged_axis_names_its_slower_index_first():
    h = random_channels((M * B, K))
    source = open_channels(h, layout="uplink:bs_antenna+bs,ue,bs_antennas=4")
    assert source.shape == (1, B, K, M, 1)
    np.testing.assert_array_equal(source.read([0], BUDGET)[0, 2, :, 1, 0], h[1 * B + 2])


@pytest.mark.parametrize(
    ("axis", "layout"),
    [
        (0, "native:re_im=first"),
        (-1, "native:re_im=last"),
        (2, "uplink:drop,bs,re_im,ue,bs_antenna,ue_antenna"),
    ],
)
def test_parts_along_an_axis(axis, layout):
    native = random_channels()
    source = open_channels(np.stack([native.real, native.imag], axis), layout=layout)
    np.testing.assert_array_equal(source.read(range(12), BUDGET), native)


@pytest.mark.parametrize("layout", LAYOUTS)
def test_every_range_of_drops(layout):
    native = random_channels((12, 2, 3, 2, 1))
    arrays, text = arrange(native, layout)
    source = open_channels(arrays, layout=text)
    for start, stop in itertools.combinations(range(13), 2):
        np.testing.assert_allclose(source.read(range(start, stop), BUDGET), native[start:stop])


@pytest.mark.parametrize(
    ("typed", "meant"),
    [
        (" Sionna ", "sionna"),
        ("sionna_OFDM", "sionna-ofdm"),
        ("sionna\u2013ofdm", "sionna-ofdm"),
        ("Björnson: BS antennas = 4", "bjornson"),
        ("Uplink: (drop, BS, UE, BS antenna,\u00a0UE-antenna)", "native"),
    ],
)
def test_layouts_as_people_type_them(typed, meant):
    native = random_channels((12, B, K, M, 1))
    source = open_channels(arrange(native, meant)[0], layout=typed)
    np.testing.assert_allclose(source.read(range(12), BUDGET), native)


@pytest.mark.parametrize(
    ("shape", "layout", "message"),
    [
        ((5, 2, 3, 4, 1, 6), None, r"\(5, 2, 3, 4, 1, 6\).*sionna \(ue, .*sionna-uplink"),
        ((5, 2), None, "None of native, "),
        ((5, 2, 3), "sionna", r"\(5, 2, 3\), but layout sionna has 6 axes.*bjornson"),
        ((5, 2, 3), "siona", "Did you mean sionna"),
        ((5, 2, 3), "drop,bs,ue", "link direction"),
        ((5, 2, 3), "uplink:drop,bs,ues", "Did you mean ue"),
        ((5, 2, 3), "uplink:bs,bs,ue", "bs twice"),
        ((5, 2, 3), "uplink:drop+bs,ue", "can share an axis"),
        ((5, 2, 3), "uplink:unit=noise", "names no axes"),
        ((5, 2, 3), "bjornson", "bjornson:bs_antennas=4"),
        ((5, 2, 3), "bjornson:4", "key=value"),
        ((5, 2, 3), "bjornson:bs_antennas=0", "positive whole number"),
        ((5, 2, 3), "bjornson:bs_antennas=1,bs_antennas=5", "twice"),
        ((5, 2, 3), "bjornson:antennas=5", "Unknown layout setting"),
        ((5, 2, 3), "bjornson:bs_antennas=4", "no multiple"),
        ((5, 2, 3), "uplink:bs,ue,bs_antenna,bs_antennas=4", "length 3, where the layout needs 4"),
        ((5, 2, 3), "uplink:bs,re_im,ue", "complex already"),
        ((5, 2, 3), "uplink:bs,ue,re_im", "length 3, where the layout needs 2"),
        ((5, 2, 3, 8), "deepmimo", "deepmimo:subcarriers=512"),
        ((5, 2, 3, 8), "deepmimo:subcarriers=4", "holds 8 subcarriers"),
        ((5, 0, 3, 4, 2), None, "holds no channels"),
    ],
)
def test_a_layout_that_does_not_fit_is_explained(shape, layout, message):
    with pytest.raises(InputError, match=message):
        open_channels(random_channels(shape), layout=layout)


@pytest.mark.skipif(not MUNICH.exists(), reason="the ray-traced sample is not beside the checkout")
def test_ray_traced_munich():
    h = np.load(MUNICH)
    source = open_channels(MUNICH, layout="sionna")
    assert source.shape == (16, 16, 24, 4, 2)
    expected = np.einsum("knbmf->fbkmn", h[:, :, :, :, 0].conj())
    np.testing.assert_array_equal(source.read(range(16), BUDGET), expected)
    with pytest.warns(CfjaxWarning, match="4 UEs of 24 can hear no BS") as caught:
        found = survey(source, BUDGET)
    assert len(caught) == 1
    assert found.silent_ues == tuple(k for k in range(24) if not h[k].any())
