"""Lists from CSV files, and as MATLAB writes them."""

import contextlib
import io
import warnings

import numpy as np
import pandas as pd
import pytest
import scipy.io

from cfjax._src.errors import CfjaxWarning, InputError
from cfjax._src.scenario import derived
from cfjax._src.scenario.files import load_scenario
from cfjax._src.scenario.scenario import Scenario, table_notes
from cfjax._src.scenario.steps import load_steps

pytestmark = pytest.mark.filterwarnings("error")
POSITIONS = ((0, 0), (1200.5, -40.25), (300, 2500))
PLAIN = "0,0\n1200.5,-40.25\n300,2500\n"


@pytest.fixture
def read(tmp_path):
    def load(content, key="bs_positions_m", more=""):
        data = content if isinstance(content, bytes) else content.encode()
        (tmp_path / "list.csv").write_bytes(data)
        (tmp_path / "scenario.toml").write_text(f'{key} = "list.csv"\n{more}')
        return getattr(load_scenario(tmp_path / "scenario.toml"), key)

    return load


def savetxt(**options):
    np.savetxt(stream := io.StringIO(), POSITIONS, **options)
    return stream.getvalue()


@pytest.mark.parametrize(
    "content",
    [
        PLAIN,
        "\ufeffx,y\r\n" + PLAIN.replace("\n", "\r\n") + ",\r\n",
        "sep=;\nx;y\n0;0\n1200,5;-40,25\n300;2500",
        "Straße;x;y\nA;0;0\nB;1.200,5;-40,25\nC;300;2.500".encode("cp1252"),
        PLAIN.replace(",", "\t").replace("-", "−").encode("utf-16"),
        'Sites, 2024,\n\nid,x (m),y (m)\n1,0,0\n2,"1,200.5",-40.25\n3,300,"2,500"',
        "y [km],x [km]\n0,0\n-0.04025,1.2005\n2.5,0.3",
        "   0.0000000e+00   0.0000000e+00\n   1.2005000e+03  -4.0250000e+01\n   3e+02   2.5e+03\n",
        savetxt(header="x y"),
        savetxt(delimiter=", ", header="x, y"),
        pd.DataFrame(POSITIONS).to_csv(),
        pd.DataFrame(POSITIONS, columns=["east", "north"]).to_csv(),
        "x (kilometres),y (Kilometers)\n0,0\n1.2005,-0.04025\n0.3,2.5",
        "site,pos_y_km,posX_km\n17,0,0\n40,-0.04025,1.2005\n52,2.5,0.3",
        "x,y,unit\n0,0,m\n1.2005,-0.04025,km\n300,2500,m",
        "x,y\n[km],[km]\n0,0\n1.2005,-0.04025\n0.3,2.5",
        "0 km 0 km\n1.2005 km -40.25 metres\n0.3 km 2.5 km",
        "position\n0j\n(1200.5-40.25j)\n(300+2500j)",
        "0+0i,1200.5+-40.25i,300+2500i",
        "x,0,1200.5,300\ny,0,-40.25,2500",
        savetxt(header="BS positions"),
    ],
)
def test_positions_as_people_save_them(read, content):
    np.testing.assert_allclose(read(content), POSITIONS, rtol=1e-14)


def test_numbered_columns_are_headings_with_a_warning(read):
    with pytest.warns(CfjaxWarning, match="column headings"):
        assert read(pd.DataFrame(POSITIONS).to_csv(index=False)) == POSITIONS
    with pytest.warns(CfjaxWarning, match="column headings"):
        assert read("0,1\n100,200\n300,400") == ((100, 200), (300, 400))
        assert read("0\n(100+200j)\n(300+400j)") == ((100, 200), (300, 400))
    assert read("x,y\n0,1\n0,0\n100,0") == ((0, 1), (0, 0), (100, 0))
    assert read("0,1\n100,0") == ((0, 1), (100, 0))


def test_every_list_comes_from_a_row_or_a_column(read, tmp_path):
    for text in "1,0.5,2", "1\n0.5\n2", "weight\n1\n0.5\n2", "1;0,5;2", "UE1,1\nUE2,.5\nUE3,2":
        assert read(text, "ue_weights", "groups = 3\ngroup_size = 1") == (1, 0.5, 2)
    assert read("0,1,2", "ue_groups") == (0, 1, 2)
    assert read("2\n3\n", "group_size") == (2, 3)
    assert read("5,7") == ((5, 7),)
    assert read("1,0.6-0.8i\n-1,0+1i", "ul2_pilots", "groups = 2") == ((1, 0.6 - 0.8j), (-1, 1j))
    (tmp_path / "gb.csv").write_text("step\n0.3\n0.2\n")
    (tmp_path / "steps.toml").write_text('gb = "gb.csv"')
    assert load_steps(tmp_path / "steps.toml") == {"gb": {"step": (0.3, 0.2)}}


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("x,y\n", "no rows of numbers"),
        ("x,y\n#DIV/0!,0\n1,2", "line 2: .*needs a number"),
        (",0\n7,2\n9,4", "line 1: a cell is empty"),
        ("x,y\nabout 5,0\n1,2", "line 2: 'about 5' is not a number"),
        ("0,0\n1,2,3", "line 2 has 3 cells"),
        ('0,5\n"1,200",40', "line 2: '1,200' is ambiguous"),
        ("0;5\n1.200;40", "line 2: '1.200' is ambiguous"),
        ("0,5;5\n1.25;40", "line 2: '1.25' does not fit"),
        ("x,y,z\n0,0,10", "height_m"),
        ("lat,lon\n65.06,25.47", "degrees"),
        ("x (ft),y (ft)\n0,0", "takes m or km"),
        ("x_miles,y_miles\n0,0", "takes m or km"),
        ("x (px),y (px)\n0,0", r"'x \(px\)' is not understood"),
        ("distance_m,angle_deg\n120,30\n80,200", "'distance_m', 'angle_deg' do not name x and y"),
        ("x (km),y\n1,2", "names the unit km, but not above each"),
        ("# Sites in kilometres\n10,20\n30,40", "names the unit km"),
        ("(100, 200)\n(300, 400)", r"line 1: '\(100' is not a number"),
        ("r,theta\n120,0.5\n80,2", "'r', 'theta'"),
        ("0,1\n0,0\n100,0", "line 1: 0, 1 may be numbers"),
        (",x,y\nUE0,0,0\nUE1,50,9", "'UE0', 'UE1' cannot label bs_positions_m"),
        ("ue_x,ue_y\n0,0", "'ue_x' cannot label"),
        ("type,x,y\nBS,0,0\nUE,50,9", "'BS'|'UE'"),
        ("AP1,0,0\nAP2,100,0\nCentre,50,0", "'Centre' is not of one kind"),
    ],
)
def test_bad_tables_name_the_cause(read, content, message):
    with pytest.raises(InputError, match=f"list.csv: .*{message}"):
        read(content)


@pytest.mark.parametrize(
    "text",
    [
        "[0 0; 100 -5]",
        "[0, 0; 100, -5];",
        "[0,0;100,-5;]",
        "[ 0 0\n 100 -5 ]",
        "[0 ...\n 0\n 0.1 km -5 m]",
        "[[0. 0.]\n [100. -5.]]",
        "[[0, 0]; [100, -5]]",
    ],
)
def test_matlab_matrices(tmp_path, text):
    (tmp_path / "scenario.toml").write_text(f"bs_positions_m = {text}")
    assert load_scenario(tmp_path / "scenario.toml").bs_positions_m == ((0, 0), (100, -5))


def test_a_file_serves_in_python_and_after_set(tmp_path):
    (path := tmp_path / "bs.csv").write_text(PLAIN)
    for scenario in Scenario(bs_positions_m=path), load_scenario(None, [f"bs_positions_m={path}"]):
        assert scenario.bs_positions_m == POSITIONS


@pytest.mark.parametrize("key", ["drops", "Seed", "ci-width", "layout"])
def test_an_option_of_the_run_is_named_as_one(tmp_path, key):
    (tmp_path / "scenario.toml").write_text(f"{key} = 200")
    with pytest.raises(InputError, match=f"not a scenario key. Give it as --{key.lower()} "):
        load_scenario(tmp_path / "scenario.toml")


def test_matlab_vectors():
    for text in "[2 3 4]", "[2; 3; 4]":
        assert load_scenario(None, [f"group_size={text}"]).group_size == (2, 3, 4)
    for text, message in ("[0 0; 100]", "length"), ("[0,5 1,5]", "comma"), ("[1 000]", "thousands"):
        with pytest.raises(InputError, match=message):
            load_scenario(None, [f"bs_positions_m={text}"])


def test_positions_as_complex_numbers_and_lists_from_a_workspace(tmp_path):
    points, serving = np.array(POSITIONS) @ [1, 1j], np.eye(3, 2, dtype=bool)
    scipy.io.savemat(path := tmp_path / "w.mat", {"AP": points[:, None], "D": serving, "p": [1, 2]})
    frame = pd.DataFrame(np.array(POSITIONS)[:, ::-1] / 100, columns=["y", "x"]) * 100
    for given in (
        points,
        str(points.tolist()).replace("(", "").replace(")", ""),
        f"{path}:AP",
        frame,
    ):
        np.testing.assert_allclose(Scenario(bs_positions_m=given).bs_positions_m, POSITIONS)
    scenario = Scenario(clusters=f"{path}:D", group_size=f"{path}:p", base_stations=3)
    assert (scenario.clusters, scenario.group_size) == (((1, 0), (0, 1), (0, 0)), (1, 2))
    with pytest.raises(InputError, match=r"'AP', 'D', 'p'.*w\.mat:NAME"):
        Scenario(bs_positions_m=path)


@pytest.mark.parametrize(
    "keys",
    [
        {"bs_positions_m": [[0.1, 0.2], [0.3, 0.4]]},
        {"ue_positions_m": [[65.06, 25.47], [65.05, 25.46]], "group_size": 1},
        {"area_m": 1, "bs_layout": "random"},
    ],
)
def test_a_tiny_network_is_questioned(keys):
    with pytest.warns(CfjaxWarning, match="m wide.*km.*degrees"):
        Scenario(**keys)


def test_what_a_list_sets_aside_stays_with_the_scenario(tmp_path):
    (path := tmp_path / "bs.csv").write_text("x,y,power_w\n0,0,1\n100,0,0.1\nMean,50,0.55")
    with pytest.warns(CfjaxWarning, match="'Mean' is taken for a summary"):
        scenario = load_scenario(None, [f"bs_positions_m={path}", f"bs_power_dbm={path}:power_w"])
    assert scenario == Scenario(bs_positions_m=[[0, 0], [100, 0]], bs_power_dbm=[30, 20])
    assert table_notes(scenario.replace(bs_power_dbm=30)) == {
        "table_notes": "Set aside in bs.csv: line 4 ('Mean'), column 'power_w'."
    }


def test_labels_of_lists_and_clusters(read):
    sizes, serving = "groups = 2\ngroup_size = 1", ((1, 0), (1, 1), (0, 1))
    for text in (
        "True,False\nTRUE,TRUE\nfalse,true",
        "True False\nTrue True\nFalse True",
        "ap,0,1\n0,1,0\n1,1,1\n2,0,1",
        ",AP0,AP1,AP2\nGroup 0,1,1,0\nGroup 1,0,1,1",
    ):
        assert read(text, "clusters", sizes) == serving
    assert read("ue,Power (milliwatts)\n4,10\n9,100", "ue_power_dbm", sizes) == (10, 20)
    assert read("ue,group\n0,1\n1,0", "ue_groups") == (1, 0)
    for key, text, message in (
        ("ue_weights", "AP0,1\nAP1,2", "cannot label ue_weights"),
        ("ue_weights", "weight (dB)\n1\n2", "takes no unit"),
        ("ue_power_dbm", "power (hp)\n1\n2", "not 'hp'"),
        ("ue_weights", "ue,weight\n1,1\n1,2", "does not rise"),
    ):
        with pytest.raises(InputError, match=message):
            read(text, key, sizes)


def test_given_channels_set_the_sizes_before_clusters_are_checked():
    serving = np.eye(3, 4) + np.eye(3, 4, 1)
    for keys in {}, {"group_size": 1}, {"groups": 4}:
        fitted = derived.for_channels(Scenario(clusters=serving, **keys), (1, 3, 4, 8, 2))
        assert (fitted.base_stations, fitted.groups, fitted.users) == (3, 4, 4)
    with pytest.raises(InputError, match="each of the 5 BSs"):
        derived.for_channels(Scenario(clusters=serving), (1, 5, 4, 8, 2))
    with pytest.raises(InputError, match="each of the 25 BSs"):
        derived.own_clusters(Scenario(clusters=serving))


def test_random_positions_give_their_values_or_a_refusal(read):
    rng, accepted, tries = np.random.default_rng(21), 0, 150
    for _ in range(tries):
        points = rng.uniform(-50, 900, (rng.integers(2, 5), 2)).round(rng.integers(2))
        unit, scale = [("", 1), ("_m", 1), (" (kilometres)", 1e3), ("_km", 1e3)][rng.integers(4)]
        columns = {f"x{unit}": points[:, 0] / scale, f"y{unit}": points[:, 1] / scale}
        if rng.random() < 0.3:
            columns = {f"position{unit}": points @ [1, 1j] / scale}
        frame = pd.DataFrame(columns, [f"AP{number}" for number in range(len(points))])
        labelled, headed = rng.random() < 0.5, bool(unit) or rng.random() < 0.5
        if headed and rng.random() < 0.5:
            frame = frame.assign(floor=3).sample(frac=1, axis=1, random_state=rng)
        if labelled and rng.random() < 0.5:
            frame = pd.concat([frame, frame[:1].set_axis(["Mean"])])
        text = frame.to_csv(index=labelled, header=headed, sep=rng.choice([",", ";", "\t"]))
        with contextlib.suppress(InputError), warnings.catch_warnings(action="ignore"):
            np.testing.assert_allclose(read(text), points, atol=1e-9, err_msg=text)
            accepted += 1
    assert accepted > 0.75 * tries


@pytest.mark.parametrize(
    "top", ["a,b", "X1,X2", "px,py", "E,N", "dim1,dim2", "x_true,y_true", "# A 1 km mm-wave site"]
)
def test_harmless_headings_and_titles_of_positions(read, top):
    assert read(f"{top}\n{PLAIN}") == POSITIONS


@pytest.mark.parametrize(
    ("key", "text"),
    [
        ("bs_positions_m", "# units: km\nx,y\n10,20\n30,40"),
        ("bs_positions_m", "# x_km y_km\n10,20\n30,40"),
        ("bs_positions_m", "10,20\n30,40\n# all in kilometres"),
        ("bs_power_dbm", "Transmit power (W)\n\nbs,power\n1,1\n2,0.1"),
    ],
)
def test_a_unit_outside_the_headings_is_not_ignored(read, key, text):
    with pytest.raises(InputError, match="names the unit"):
        read(text, key)
