import re
import tomllib
from pathlib import Path

import numpy as np
import pytest

from cfjax._src.errors import CfjaxWarning, InputError
from cfjax._src.scenario.files import load_scenario, parse_values, template
from cfjax._src.scenario.scenario import Scenario
from cfjax._src.scenario.steps import check_steps, format_steps, load_steps

SCHEMES = ["gb", "br-gs", "gb-residual"]
TEXT = '# Réseau\ngroup_size = [2, 3]\nue_noise_dbm = -92.5\nbs_power_dbm = 20\ncsi = "perfect"\n'
MEANT = Scenario(group_size=(2, 3), ue_noise_dbm=-92.5, bs_power_dbm=20, csi="perfect")


@pytest.fixture
def saved(tmp_path):
    def save(text, encoding="utf-8"):
        path = tmp_path / "file.toml"
        path.write_bytes(text.encode(encoding))
        return path

    return save


@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_encodings_and_line_ends(saved, encoding, newline):
    assert load_scenario(saved(TEXT.replace("\n", newline), encoding)) == MEANT
    steps = load_steps(saved(f"# réglé{newline}gb = [0.3,{newline}0.2]", encoding))
    assert steps == {"gb": {"step": (0.3, 0.2)}}


@pytest.mark.parametrize(
    ("plain", "typed"),
    [
        ("-92.5", "−92.5"),
        ("-92.5", '"– 92.5\u00a0dBm"  # it\'s "low" [sic'),
        ("= 20", "= 20 dBm"),
        ("= 20", '= "100 mW"'),
        ("= 20", "=\t.1W;"),
        ("= 20", "= -10 dBW"),
        ("= 20", "= 2_0"),
        ("bs_power_dbm", "BS-Power dBm"),
        ('"perfect"', "Perfect"),
        ('"perfect"', "“PERFECT”"),
        ("[2, 3]", "[\n  2,  # small\n  3.0,\n]"),
        ("# Réseau", "Format_Version = 1"),
    ],
)
def test_spellings(saved, plain, typed):
    assert load_scenario(saved(TEXT.replace(plain, typed))) == MEANT


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("bs_power_dbm = 27,5", "bs_power_dbm: the comma"),
        ('bs_power_dbm = "27,5 dBm"', "bs_power_dbm: the comma"),
        ("block_size = 1,000", "block_size: the comma"),
        ("block_size = 1.000", "block_size.*ambiguous"),
        ("spacing = 50", "Did you mean spacing_m"),
        ("groups = 2\n\ngroups = 3", "line 3: .*groups.* twice"),
        ("groups = 2\nGroups = 3", "groups is given twice"),
        ("groups: 2", "line 1: expected key = value"),
        ("group_size = [1, 2\ncsi = 'perfect'", "line 1: .*group_size.* never closed"),
        ("[network]\ngroups = 2", "top level"),
        ("format_version = 2\nnew_key = 1", "upgrade"),
        ("groups = \x1b[2J]", "groups needs a number"),
        ("PK\x03\x04\0\0x", "not plain text"),
        ('dl_pilots = "absent.npy"', "absent.npy: cannot be read"),
    ],
)
def test_bad_files_name_the_cause(saved, text, message):
    with pytest.raises(InputError, match=f"file.toml: .*{message}") as caught:
        load_scenario(saved(text))
    assert str(caught.value).isprintable()


def test_missing_and_empty_files(saved, tmp_path):
    for path in tmp_path / "absent.toml", tmp_path:
        with pytest.raises(InputError, match="cannot be read"):
            load_scenario(path)
    with pytest.warns(CfjaxWarning, match="no key"):
        assert load_scenario(saved("")) == Scenario()


def test_overrides_apply_before_the_checks(saved):
    path = saved("groups = 2\ncluster_size = 30\nrician_k_db = 3")
    overrides = ["Base_Stations=9", "base_stations = 36", "group_size=[1,2,3]", "rician_k_db=none"]
    assert load_scenario(path, overrides) == Scenario(
        base_stations=36, group_size=(1, 2, 3), cluster_size=30
    )
    assert load_scenario(None, ["spacing_m=0.2 km", "wrap_around=Yes"]) == Scenario(
        spacing_m=200, wrap_around=True
    )
    with pytest.raises(InputError, match="KEY=VALUE"):
        load_scenario(None, ["groups"])


def test_arrays_come_from_npy_files_beside_the_scenario(saved, tmp_path):
    pilots = np.exp(1j * np.arange(24).reshape(3, 8))
    np.save(tmp_path / "dl.npy", pilots.astype(">c16"))
    assert load_scenario(saved('dl_pilots = "dl.npy"')) == Scenario(dl_pilots=pilots)
    np.save(tmp_path / "dl.npy", np.array([{}]), allow_pickle=True)
    with pytest.raises(InputError, match="file of numbers"):
        load_scenario(saved('dl_pilots = "dl.npy"'))


def test_complex_pilots_as_text():
    scenario = load_scenario(None, ["groups=2", 'ul2_pilots=[[1, "0.6 - 0.8i"], [-1, 1j]]'])
    assert scenario.ul2_pilots == ((1, 0.6 - 0.8j), (-1, 1j))


def test_values_of_a_sweep():
    assert parse_values("BS_power_dbm", "−10, 1 W,20dBm") == [-10, 30, 20]
    assert parse_values("group_size", "2,[1, 3]") == [2, (1, 3)]
    assert parse_values("csi", "Pilots,perfect") == ["pilots", "perfect"]
    assert parse_values("rician_k_db", "none,3") == [None, 3]
    for text, message in (
        ("", "no values"),
        ("1,,2", "number"),
        ("0,05", "comma"),
        ("1,1.0", "twice"),
    ):
        with pytest.raises(InputError, match=message):
            parse_values("height_m", text)


def test_template_is_the_papers_scenario_and_shows_every_default(saved):
    assert load_scenario(saved(template())) == Scenario()
    opened = re.sub(r"(?m)^# (\w+ = )", r"\1", template())
    assert set(tomllib.loads(opened)) == {"format_version", *Scenario.model_fields}
    assert load_scenario(saved(re.sub(r".*e\.g\..*", "", opened))) == Scenario()


def test_docs_list_every_key():
    page = (Path(__file__).parents[2] / "docs" / "scenario.md").read_text(encoding="utf-8")
    assert [key for key in Scenario.model_fields if f"`{key}`" not in page] == []


def test_steps_in_every_form(saved):
    text = (
        "GB = 0.3\nbr_gs = {Step = [1, .5], pilot-gain = 2}\n[gb-residual]\nmomentum = [−1e-05,1]"
    )
    assert check_steps(load_steps(saved(text)), SCHEMES) == {
        "gb": {"step": (0.3,)},
        "br-gs": {"step": (1, 0.5), "pilot_gain": (2,)},
        "gb-residual": {"momentum": (-1e-5, 1)},
    }
    assert check_steps({"gb": np.array([0.5, 0])}, SCHEMES) == {"gb": {"step": (0.5, 0)}}


def test_written_steps_are_plain_toml():
    text = format_steps({"br-gs": {"step": [1], "momentum": [0.5]}, "gb": [0.3]}, "two\nlines\x1b")
    assert tomllib.loads(text) == {"gb": [0.3], "br-gs": {"step": [1], "momentum": [0.5]}}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("gb = [0,3]", "gb.step: the comma"),
        ("gb = [0.3, 0,225]", "gb.step: the comma"),
        ("gb = [0,3; 0,2]", "gb.step: the comma"),
        ("gb = [0.3, -0.1]", "at least 0"),
        ("gb = [nan]", "gb.step needs a number"),
        ("gb = [1e39]", "too large"),
        ("gb = []", "list of real numbers"),
        ("gb = [[1]]", "flat list"),
        ("[gb]", "empty"),
        ("", "no steps"),
        ("gbb = [1]", "Did you mean gb"),
        ("gb = [1]\nGB = [2]", "twice"),
        ("[br-gs]\nstep = [1]\ngb = [1]", "Move it above"),
        ("format_version = 2", "upgrade"),
    ],
)
def test_bad_steps_name_the_cause(saved, text, message):
    with pytest.raises(InputError, match=message):
        check_steps(load_steps(saved(text)), SCHEMES)
