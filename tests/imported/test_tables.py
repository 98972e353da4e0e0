"""Tables of gains and channels: every cell is read or accounted for, and labels are evidence."""

import contextlib
import re
import string
import warnings

import numpy as np
import pandas as pd
import pytest

import cfjax
from cfjax._src.imported.survey import survey
from tests.imported.writers import BUDGET

pytestmark = pytest.mark.filterwarnings("error")
GAINS = np.array(
    [[-92.5, -101.5, -110.5, -98.5], [-104.5, -88.5, -99.5, -112.5], [-115.5, -107.5, -91.5, -96.5]]
)
LINKS = [(b, k, GAINS[b, k]) for b, k in np.ndindex(3, 4)]
LABELLED = pd.DataFrame(GAINS, [f"AP{b}" for b in range(3)], [f"UE{k}" for k in range(4)])
PLAIN = LABELLED.to_csv(index=False, header=False)


def links(headings, row):
    return "\n".join([headings, *(row.format(b=b, k=k, g=g, loss=-g) for b, k, g in LINKS)])


def in_db(source):
    with np.errstate(divide="ignore"):
        return 20 * np.log10(abs(source.read(range(source.shape[0]), BUDGET)[..., 0, 0]))


@pytest.fixture
def opened(tmp_path):
    def read(text, layout="gains-db:bs,ue", **options):
        (tmp_path / "t.csv").write_text(text, "utf-8")
        return cfjax.open_channels(tmp_path / "t.csv", layout=layout, **options)

    return read


@pytest.mark.parametrize(
    ("text", "options", "set_aside"),
    [
        (links("bs,ue,gain_db", "AP{b},UE{k},{g}"), {}, ""),
        (links("Gain (dB);User;Access point", "{g};{k}.5;10{b}").replace(".", ","), {}, ""),
        (links("bs,ue,gain\n-,-,dB", "{b},{k},{g}"), {}, ""),
        (links("tx,rx,gain", "UE {k},AP {b},{g}"), {}, ""),
        (links("", "AP{b} UE{k} {g} dB"), {}, ""),
        (links("tx,rx,gain_db", "{k},{b},{g}"), {"layout": "gains-db:bs=rx,ue=TX"}, ""),
        (links("bs,ue,distance_m,gain_db", "{b},{k},50.5,{g}"), {}, "column 'distance_m'"),
        (links("bs,ue,antenna_gain,gain", "{b},{k},3,{g}"), {}, "column 'antenna_gain'"),
        (
            links("ap_id,ue_id,a,b,los", "{b},{k},1,{g},True"),
            {"variable": "b"},
            "'a', column 'los'",
        ),
        (links("bs,ue,frequency,day,dB", "{b},{k},3.5e9,2024-01-05,{g}"), {}, "'frequency'"),
        (links("bs,ue,gain,loss", "{b},{k},-1,{loss}"), {"layout": "path-loss-db"}, "'gain'"),
        (LABELLED.set_axis(["Roof", "Sum Street", "Hall 2"]).to_csv(), {}, ""),
        (LABELLED.T.to_csv(), {"layout": "gains-db"}, ""),
        (LABELLED.to_csv(index_label=False, sep=" "), {}, ""),
        (pd.DataFrame(GAINS, [7, 8, 9], range(10, 14)).to_csv(index_label="ap_id"), {}, ""),
        (pd.DataFrame(GAINS, [2, 5, 9], range(10, 14)).to_csv(), {}, ""),
        ("Campus, 2024\n" + PLAIN + "Source: drive test", {}, r"line 1 \(.*line 5 \('Source"),
        (LABELLED.assign(floor="top").to_csv(), {}, "column 'floor'"),
        (PLAIN.replace("-", ""), {"layout": "path-loss-db:bs,ue"}, ""),
    ],
)
def test_forms_of_one_table(opened, text, options, set_aside):
    source = opened(text, **options)
    found = survey(source, BUDGET)
    assert found.digest == survey(opened(PLAIN), BUDGET).digest
    assert bool(source.notes) == bool(set_aside)
    assert re.search(set_aside, found.summary)


@pytest.mark.parametrize("label", ["Mean", "Grand Total", "avg (dB)", "All"])
def test_a_summary_is_set_aside_and_named(opened, label):
    with_row = pd.concat([LABELLED, LABELLED.mean().to_frame(label).T])
    by_link = links("gain,ue,bs", "{g},{k},{b}") + f"\n-100,0,{label}"
    for text in with_row.to_csv(), LABELLED.assign(**{label: -100.0}).to_csv(), by_link:
        with pytest.warns(cfjax.CfjaxWarning, match="summary"):
            source = opened(text)
        np.testing.assert_allclose(in_db(source)[0], GAINS)
        assert repr(label) in survey(source, BUDGET).summary


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (links("tx,rx,gain_db", "{b},{k},{g}"), "which column is the BS.*bs=tx,ue=rx"),
        (links("", "{b},{k},{g}"), "identifiers.*Head the columns bs and ue"),
        (links("from,to,level", "n{b},m{k},{g}"), "4 rows have the label 'n0'"),
        (links("bs,ue,a,b", "{b},{k},{g},{g}"), "'a', 'b'.*--variable"),
        (links("bs,ue,gain", "UE{k},AP{b},{g}"), "'bs' contradicts the labels 'UE0'"),
        (links("bs,ue,gain", "{b},{k},{g}") + "\n2,3,-90", "line 14 gives bs '2', ue '3' again"),
        (links("bs,ue,gain", "{b},{k},{g}") + "\n3,0,-90", "no row for bs '3', ue '1'.*missing="),
        (links("bs,ue,gain", "{b},{k},{g}") + "\n,0,-90", "line 14: column 'bs' is empty"),
        (links("bs,ue,path_loss_db", "{b},{k},{loss}"), "'path_loss_db'.*path-loss-db:bs,ue"),
        (links("bs,ue,distance_m", "{b},{k},{loss}"), "'distance_m'"),
        (links("bs,ue,rsrp_dbm", "{b},{k},{g}"), "'rsrp_dbm'.*--gain-db -30"),
        (LABELLED.T.to_csv(header=False), "rows are labelled 'UE0'.*--layout gains-db:ue,bs"),
        (LABELLED.to_csv() + "Sonst,-1,-2,-3,-4", "'Sonst' is not of one kind with 'AP"),
        (links("bs,ue,gain", "AP{b},UE{k},{g}").replace("-92.5", "low"), "line 2: 'low' is not"),
        ("-90,blocked,-95\n-91,blocked,-96", "line 1: 'blocked' is not a number"),
        (links("link,gain", "AP{b}-UE{k},{g}"), "'AP0-UE0' names a link"),
        ("Alice,Bob,Eve,Max\n" + PLAIN, "'Max' may be a name or a summary"),
        ("ERR,ERR,ERR,ERR\n" + PLAIN, "'ERR' is not understood"),
        (LABELLED.assign(x=5.0).to_csv(), "'x'"),
        (LABELLED.assign(UE1="blocked").to_csv(), "line 2: 'blocked' is not a number"),
        ("-92.5*,-101.5*,-110.5*,-98.5*\n" + PLAIN, r"line 1: '-92.5\*' is not a number"),
        ("AP0,-92.5\n" + LABELLED[1:].to_csv(header=False), "line 1 .* looks like data"),
        (pd.DataFrame(GAINS).to_csv(header=False), "column 1 .* identifiers"),
        ("10,11,12,13\n" + PLAIN, "line 1 .* identifiers"),
        (PLAIN.replace("-110.5", "0.0"), r"\[0, 2\].* 0 dB.*-inf.*missing=0"),
        (PLAIN.replace(".", ","), "5 dB, among far weaker"),
    ],
)
def test_what_is_unclear_is_refused_with_its_cause(opened, text, message):
    with pytest.raises(cfjax.InputError, match=message):
        opened(text)


def test_identifiers_sort_naturally_and_further_ones_are_axes(opened):
    gains = np.random.default_rng(0).uniform(-120, -80, (2, 11, 2))
    rows = [f"UE{k},{gains[d, b, k]},AP{b},{d}" for d, b, k in np.ndindex(gains.shape)]
    text = "\n".join(["ue,gain,bs,setup", *sorted(rows)])
    for layout in "gains-db", "gains-db:bs,ue,drop":
        np.testing.assert_allclose(in_db(opened(text, layout)), gains)


def test_the_rows_of_describe_are_summaries(opened):
    with pytest.warns(cfjax.CfjaxWarning, match="'25%'.*'std'"):
        source = opened(pd.concat([LABELLED, LABELLED.describe()]).to_csv())
    np.testing.assert_allclose(in_db(source)[0], GAINS)


def test_letters_as_headings_are_names(opened):
    assert opened(",".join(string.ascii_uppercase) + "\n" + "-90," * 26).shape[1:3] == (1, 26)


def test_a_matrix_keeps_its_order_and_says_so(opened):
    with pytest.warns(cfjax.CfjaxWarning, match="file's order, in which 'AP2' comes before 'AP1'"):
        np.testing.assert_allclose(in_db(opened(LABELLED[::-1].to_csv()))[0], GAINS[::-1])


def test_marks_of_a_missing_link(opened):
    expected = np.where(GAINS == -110.5, -np.inf, GAINS)
    without_row = links("bs,ue,gain", "{b},{k},{g}").replace("0,2,-110.5\n", "")
    for text, layout in (
        (PLAIN.replace("-110.5", "-inf"), "gains-db:bs,ue"),
        (PLAIN.replace("-110.5", "0"), "gains-db:bs,ue,missing=0"),
        (PLAIN.replace("-110.5", "-999"), "gains-db:bs,ue, missing = -999"),
        (PLAIN.replace("-110.5", ""), "gains-db:bs,ue,missing=NaN"),
        (PLAIN.replace("-110.5", "inf").replace("-", ""), "path-loss-db:bs,ue"),
        (without_row, "gains-db:bs,ue,missing=nan"),
    ):
        np.testing.assert_allclose(in_db(opened(text, layout))[0], expected)


def test_0_db_is_ordinary_where_gains_are_relative():
    for options in {"layout": "gains-db:bs,ue,unit=noise"}, {"gain_db": -88.5}:
        source = cfjax.open_channels(GAINS + 88.5, **{"layout": "gains-db:bs,ue"} | options)
        assert np.ptp(in_db(source)) == pytest.approx(27)


@pytest.mark.parametrize("options", [{}, {"gain_db": -200}, {"layout": "gains:bs,ue"}])
def test_no_offset_is_offered_for_a_wrong_sign(options):
    source = cfjax.open_channels(-GAINS, **{"layout": "gains-db:bs,ue"} | options)
    with pytest.warns(cfjax.CfjaxWarning, match="--layout path-loss-db:bs,ue") as caught:
        survey(source, BUDGET)
    assert "--gain-db" not in str(caught[0].message)
    with pytest.raises(cfjax.InputError, match=r"path loss cannot be negative.*gains-db:bs,ue"):
        cfjax.open_channels(GAINS, layout="path-loss-db:bs,ue")


@pytest.mark.parametrize(
    "text",
    [
        "1e-5+-2e-5i,-3e-5+-1e-5i\n3e-5+1e-5i,0+2e-5i",
        " (1e-5+-2e-5j)  (-3e-5-1e-5j)\n (3e-5+1e-5j)  2e-5j",
        "1e-5 - 2e-5i   -3e-5 - 1e-5i\n3e-5 + 1e-5i   0 + 2e-5i",
        "ue,bs,Im,Re\n0,0,-2e-5,1e-5\n1,0,-1e-5,-3e-5\n0,1,1e-5,3e-5\n1,1,2e-5,0",
    ],
)
def test_complex_numbers_as_tools_write_them(opened, text):
    found = opened(text, "uplink:bs,ue").read([0], BUDGET).ravel()
    assert found.tolist() == [1e-5 - 2e-5j, -3e-5 - 1e-5j, 3e-5 + 1e-5j, 2e-5j]


def test_a_dataframe_is_a_table():
    by_link = pd.DataFrame(LINKS, columns=["bs", "ue", "gain_db"]).sample(frac=1, random_state=0)
    for frame in LABELLED, LABELLED.astype("f4"), by_link, pd.DataFrame(GAINS):
        source = cfjax.open_channels(frame, layout="gains-db:bs,ue")
        np.testing.assert_allclose(in_db(source)[0], GAINS)
    with pytest.raises(cfjax.InputError, match="'UE0'"):
        cfjax.open_channels(LABELLED.T, layout="gains-db:bs,ue")


def pick(rng, *options):
    return options[rng.integers(len(options))]


def random_identifiers(rng, count, *words):
    word, numbers = pick(rng, "", *words), np.cumsum(rng.integers(1, pick(rng, 2, 9), count))
    return [f"{word}{number}" for number in numbers + pick(rng, -1, 0, 999)]


def random_links(rng, frame):
    names = [pick(rng, "bs", "ap_id", "AP", "tx"), pick(rng, "ue", "User"), "value"]
    rows = [[b, k, cell] for (b, k), cell in frame.stack().items()]
    if pick(rng, True, False):
        names[2:] = "gain" if rows[0][2][0] == "-" else "path loss", pick(rng, "distance_m", "x")
        rows = [[*row, f"{rng.uniform(30, 200):.1f}"] for row in rows]
    order = rng.permutation(len(names))
    return [[row[at] for at in order] for row in [names, *rng.permutation(rows).tolist()]], "bs,ue"


def random_matrix(rng, frame):
    axes, corner = "bs,ue", pick(rng, "", "bs", "ap_id", "AP/UE")
    labelled, headed = rng.random(2) < 0.7
    if pick(rng, True, False):
        frame, axes, corner = frame.T, "ue,bs", pick(rng, "", "ue", "user_id")
        # The layout may be wrong where the labels tell.
        axes = pick(rng, axes, "bs,ue") if labelled and frame.index[0].startswith("UE") else axes
    # A lone number without a heading is a value to any reader.
    labelled &= headed or len(frame) > 2 or not frame.index[0].isdigit()
    headed &= frame.shape[1] > 2 or not frame.columns[0].isdigit() or (labelled and bool(corner))
    labelled &= headed or len(frame) > 2 or not frame.index[0].isdigit()
    if headed and rng.random() < 0.3:
        frame[pick(rng, "Mean", "Total")] = frame.iloc[:, 0]
    if labelled and rng.random() < 0.3:
        frame.loc[pick(rng, "Average", "max")] = frame.iloc[0]
    rows = [[corner, *frame.columns], *frame.reset_index().to_numpy().tolist()]
    return [row[int(not labelled) :] for row in rows[int(not headed) :]], axes


def random_table(rng, gains):
    """These gains in a random form, and the layout that goes with it."""
    sign, kind = pick(rng, (1, "gains-db"), (-1, "path-loss-db"))
    unit, separator = pick(rng, "", "", " dB"), pick(rng, ",", ";", "\t")
    frame = pd.DataFrame(
        [[f"{sign * gain:g}{unit}" for gain in row] for row in gains],
        random_identifiers(rng, len(gains), "AP", "BS "),
        random_identifiers(rng, gains.shape[1], "UE", "u_"),
    )
    rows, axes = pick(rng, random_links, random_matrix)(rng, frame)
    text = "\n".join(map(separator.join, rows))
    text = text.replace(".", ",") if ";" in text else text
    text = pick(rng, "", "# measured in May\n", "Campus survey\n\n") + text + pick(rng, "", "\n\n")
    return text.replace("\n", pick(rng, "\n", "\r\n")), f"{kind}:{axes}"


def test_a_random_table_gives_its_values_or_a_refusal(opened):
    rng, read, tries = np.random.default_rng(21), 0, 400
    for _ in range(tries):
        gains = rng.uniform(-130, -70, rng.integers(1, 5, 2)).round(rng.integers(3))
        text, layout = random_table(rng, gains)
        with warnings.catch_warnings(), contextlib.suppress(cfjax.InputError):
            warnings.simplefilter("ignore", cfjax.CfjaxWarning)
            found = in_db(opened(text, layout))
            assert found.shape == (1, *gains.shape), f"{layout}\n{text}"
            np.testing.assert_allclose(found[0], gains, err_msg=f"{layout}\n{text}")
            read += 1
    assert read > 0.75 * tries


@pytest.mark.parametrize("label", ["Mean of 3", "Mean over APs", "Avg across sites", "Sum of all"])
def test_a_summary_among_names_or_in_any_column(opened, label):
    named = LABELLED.set_axis(["north", "south", "east"])
    named.loc[label] = -100.0
    last = LABELLED.assign(name=LABELLED.index).to_csv(index=False, header=False)
    by_link = links("gain,bs,ue", "{g},{b}a,{k}b")
    for text in named.to_csv(), f"{last}-99,-99,-99,-99,{label}", f"{by_link}\n-99,0a,{label}":
        with pytest.warns(cfjax.CfjaxWarning, match="summary"):
            np.testing.assert_allclose(in_db(opened(text))[0], GAINS)


@pytest.mark.parametrize(
    ("text", "layout", "message"),
    [
        (LABELLED.to_csv() + "P95,-91,-92,-93,-94", "bs,ue", "'P95' is not of one kind"),
        (LABELLED.assign(**{"": -99.0}).to_csv(), "bs,ue", "line 1 .* looks like headings"),
        ("# rows: users\n" + PLAIN, "bs,ue", "'rows: users'.*gains-db:ue,bs"),
        (LABELLED.set_axis(["STA1", "STA2", "STA3"]).to_csv(), "bs,ue", "'STA1'"),
        ("-90,A,Ann\n-91,A,Bob\n-92,B,Ann\n-93,B,Bob", "bs,ue", "which column is the BS"),
        ("tx,rx,gain\nA,Ann,-90\nA,Bob,-92\nA,mean,-91", "bs=tx,ue=rx", "summary 'mean'"),
        (links("bs,ue,distance", "{b},{k},{loss}"), "bs,ue", "'distance'"),
        (LABELLED.set_axis(["Roof", "Hall", "Mean Street"]).to_csv(), "bs,ue", "name or a summary"),
        (links("", "{g},1{b},1{k}"), "bs,ue", "identifies a BS or a UE"),
    ],
)
def test_evidence_against_the_layout_is_refused(opened, text, layout, message):
    with pytest.raises(cfjax.InputError, match=message):
        opened(text, f"gains-db:{layout}")


def test_complex_numbers_are_no_parts(opened):
    with pytest.raises(cfjax.InputError, match="complex numbers in the two parts"):
        opened(links("bs,ue,re,im", "{b},{k},1+2i,3+4i"), "uplink:bs,ue")


def test_empty_rows_and_columns_are_named(opened):
    (note,) = opened("-90,-91,\n,,\n-92,-93,", "gains-db:bs,ue,missing=nan").notes
    assert "the empty line 2, the empty column 3" in note


def test_letter_case_and_a_pivot_without_values_change_nothing(opened):
    text = links("bs,ue,gain", "AP{b},UE{k},{g}").replace("AP1,UE2", "ap1,UE2")
    pivot = pd.DataFrame(LINKS, columns=["bs", "ue", "gain"]).pivot(index="bs", columns="ue")
    layout = "gains-db:bs,ue,missing=nan"
    for source in opened(text, layout), cfjax.open_channels(pivot, layout=layout):
        np.testing.assert_allclose(in_db(source)[0], GAINS)


@pytest.mark.parametrize("text", ["UE1,-90\nUE2,-95", "UE1,UE2\n-90,-95"])
def test_the_labels_of_a_single_row_or_column_count(opened, text):
    assert opened(text, "gains-db:ue").shape[1:3] == (1, 2)
    with pytest.raises(cfjax.InputError, match=r"'UE1'.*takes UE for bs"):
        opened(text, "gains-db:bs")
