"""What the plots draw, read back from their artists."""

import matplotlib
import numpy as np
import pytest
from matplotlib import pyplot
from matplotlib.figure import Figure
from scipy import stats

import cfjax
from cfjax._src.plots.kinds import KINDS
from cfjax._src.plots.style import styles
from cfjax._src.results import grid
from cfjax._src.schemes.names import LABELS
from tests.plots import synthetic

RUN = synthetic.run()
GRID = synthetic.sweep({"csi": ["pilots", "perfect"], "bs_antennas": [4, 32, 8]})
OF_OTHER_RESULTS = "beams", "alignment", "bs-alignment"


@pytest.fixture(autouse=True)
def close_figures():
    yield
    pyplot.close("all")


def drawn(results, kind):
    return cfjax.plot(results, kind, Figure().add_subplot())


def line(ax, label="Distributed GB"):
    (found,) = [each for each in ax.lines if each.get_label() == label]
    return found.get_xydata()


@pytest.mark.parametrize(
    ("kind", "name"),
    [("rate", "sum_group_rate"), ("effective-rate", "effective_rate"), ("sum-mse", "sum_mse")],
)
def test_curves_are_means_of_the_finite_drops_in_student_bands(kind, name):
    ax = drawn(synthetic.broken(RUN, "gb", [3]), kind)
    samples = np.delete(RUN[name].values[0], 3, axis=0)
    np.testing.assert_allclose(line(ax), np.c_[1:9, samples.mean(0)])
    low, high = stats.t.interval(0.95, 10, samples.mean(0), stats.sem(samples))
    x, y = ax.collections[0].get_paths()[0].vertices.T
    np.testing.assert_allclose([y[x == at].min() for at in range(1, 9)], low)
    np.testing.assert_allclose([y[x == at].max() for at in range(1, 9)], high)
    assert "1 not finite" in ax.get_legend().get_title().get_text()


def test_each_peak_is_marked():
    dots = [each.get_xydata()[0] for each in drawn(RUN, "effective-rate").lines[3:]]
    means = RUN.effective_rate.values.mean(1)
    np.testing.assert_allclose(dots, np.c_[means.argmax(1) + 1, means.max(1)])


@pytest.mark.parametrize("drops", [5, 1500])
@pytest.mark.parametrize(("kind", "name"), [("ue-cdf", "ue_rate"), ("group-cdf", "group_rate")])
def test_cdfs_are_the_empirical_ones(kind, name, drops):
    results = synthetic.broken(synthetic.run(drops=drops), "gb", [0])
    x, y = line(drawn(results, kind)).T
    samples = results[name].values[0, 1:].ravel()
    np.testing.assert_allclose(y[1:], stats.ecdf(samples).cdf.evaluate(x[1:]))
    assert (x[0], y[0], x[-1]) == (samples.min(), 0, samples.max())


def test_the_map_shows_the_chosen_drop_by_group():
    stations, *groups = drawn(RUN.sel({"drop": 4}), "map").collections
    np.testing.assert_array_equal(stations.get_offsets(), RUN.bs_position_m[4])
    ues = RUN.ue_position_m.values[4].reshape(3, 2, 2)
    np.testing.assert_array_equal([group.get_offsets() for group in groups], ues)


def test_a_sweep_sorts_numbers_and_gives_other_keys_a_panel_each():
    axes = cfjax.plot(GRID, "sweep").figure.axes
    assert [ax.get_title() for ax in axes] == ["csi = pilots", "csi = perfect"]
    peak = RUN.effective_rate.values[0].mean(0).max()
    np.testing.assert_allclose(line(axes[1]), [[4, 4 * peak], [8, 6 * peak], [32, 5 * peak]])
    assert axes[0].get_ylim() == axes[1].get_ylim()
    bottom, top = axes[0].get_ylim()
    assert -0.05 * top < bottom < 0 < 6 * peak < top


def test_the_padding_of_a_smaller_network_is_not_drawn():
    whole = RUN.assign_attrs(steps="{}")
    part = whole.isel(ue=slice(4), group=slice(2))
    smaller = grid.combined({"groups": [3, 2]}, [whole, part]).sel(groups=2)
    assert smaller.sizes["ue"] == 6
    assert [len(each.get_offsets()) for each in drawn(smaller, "map").collections] == [4, 2, 2]
    np.testing.assert_array_equal(line(drawn(smaller, "ue-cdf")), line(drawn(part, "ue-cdf")))


def test_a_sweep_over_names_joins_no_points():
    ax = drawn(GRID.sel(bs_antennas=4), "sweep")
    assert [label.get_text() for label in ax.get_xticklabels()] == ["pilots", "perfect"]
    assert {each.get_linestyle() for each in ax.lines} == {"None"}


SELECTIONS = {
    "one scheme": RUN.sel(scheme="gb"),
    "one drop": RUN.sel({"drop": 2}),
    "one iteration": RUN.sel(iteration=3),
    "one of each": RUN.sel({"scheme": "gb", "drop": 0, "iteration": 1}),
    "transposed slices": RUN.isel({"drop": [1, 5], "iteration": slice(2, 5)}).transpose(),
    "one point": GRID.sel(csi="pilots", bs_antennas=4),
    "masked drops": RUN.where(RUN["drop"] < 6),
    "nothing finite": synthetic.broken(RUN, "gb", list(range(12))).sel(scheme=["gb"]),
}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", SELECTIONS)
def test_every_kind_takes_a_selection(name):
    results = SELECTIONS[name]
    axes = {
        kind: drawn(results, kind) for kind in KINDS if kind not in ("sweep", *OF_OTHER_RESULTS)
    }
    rates = results.sum_group_rate
    rates = rates.sel(scheme="gb") if "scheme" in rates.dims else rates
    means = rates.mean("drop") if "drop" in rates.dims else rates
    np.testing.assert_allclose(line(axes["rate"])[:, 1], means)
    assert all(ax.get_legend().get_texts() for ax in axes.values())


@pytest.mark.parametrize(
    ("results", "kind", "message"),
    [
        (RUN, "efective_rate", "effective-rate"),
        (RUN, "sweep", "cfjax.sweep"),
        (RUN, "beams", 'keep="precoders"'),
        (RUN, "alignment", "cfjax.alignment"),
        (RUN.drop_vars(["bs_position_m", "ue_position_m"]), "map", "no positions"),
        (RUN.drop_vars("ue_rate"), "ue-cdf", "ue_rate"),
        (RUN.mean("drop"), "rate", "without averaging"),
        (RUN.sum_group_rate, "rate", "DataArray"),
        (RUN.sel(iteration=slice(50, 60)), "rate", "no iteration"),
        (synthetic.sweep({"groups": list(range(1, 26))}, drops=2), "rate", r"sel\(groups=1\)"),
    ],
)
def test_what_cannot_be_drawn_is_explained_and_leaves_no_figure(results, kind, message):
    with pytest.raises(cfjax.InputError, match=message):
        cfjax.plot(results, kind)
    assert not pyplot.get_fignums()


def test_users_text_stays_text_and_the_legend_hides_nothing():
    names = [r"_mine $\nonsense$", "gb"]
    results = synthetic.sweep({"$x^$": ["$y_$", "z"], "groups": [1, 2]}, schemes=names)
    settings = dict(matplotlib.rcParams)
    for selection in results, results.sel(groups=1):
        figure = cfjax.plot(selection, "sweep").figure
        figure.draw_without_rendering()
        (legend,) = figure.legends or [figure.axes[0].get_legend()]
        assert legend.get_texts()[0].get_text() == r"_mine \$\nonsense\$"
        box = legend.get_window_extent()
        assert not any(box.overlaps(ax.bbox) for ax in figure.axes)
        assert box.x1 <= figure.bbox.x1
    assert dict(matplotlib.rcParams) | {"backend": None} == settings | {"backend": None}


def test_no_two_schemes_look_alike():
    looks = styles([*LABELS, *"abcdefgh"]).values()
    assert len({(look.marker, look.dashes, look.colour) for look in looks}) == len(LABELS) + 8
    built_in = styles(LABELS).values()
    assert len({(look.marker, look.dashes) for look in built_in}) == len(LABELS)
