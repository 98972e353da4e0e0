"""Whatever a reader is given, it ends in a result or in one short, printable message."""

import tomllib
from contextlib import contextmanager

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from cfjax._src.errors import InputError
from cfjax._src.scenario.files import load_scenario, parse_values
from cfjax._src.scenario.scenario import Scenario
from cfjax._src.scenario.steps import check_steps, format_steps, load_steps

pytestmark = pytest.mark.filterwarnings("ignore::cfjax._src.errors.CfjaxWarning")
quick = settings(
    max_examples=100,
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)

SCHEMES = ["gb", "br-gs"]
keys = st.sampled_from(list(Scenario.model_fields))
pieces = st.sampled_from(
    [
        *"0123[]{},.;=#\"' \n\\−-e",
        "dBm",
        " W",
        "j",
        "none",
        "true",
        "random",
        "step",
        "1e400",
        "\x1b",
    ]
)
texts = st.lists(pieces, max_size=8).map("".join) | st.text(max_size=6)
numbers = st.integers(-1, 5) | st.integers() | st.floats() | st.complex_numbers()
values = st.recursive(
    numbers | texts | st.none() | st.booleans() | st.binary(max_size=2),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(texts, inner, max_size=1),
    max_leaves=6,
)
names = keys | st.sampled_from([*SCHEMES, "gb.step", "format_version"]) | texts
lines = st.builds("{} = {}".format, names, texts | values) | names.map("[{}]".format) | texts
documents = st.builds(
    str.encode, st.lists(lines, max_size=3).map("\n".join), st.sampled_from(["utf-8", "utf-16"])
) | st.binary(max_size=30)


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("readers") / "file.toml"


@contextmanager
def clear_if_refused():
    try:
        yield
    except InputError as error:
        assert str(error).isprintable()
        assert len(str(error)) < 500


@quick
@given(st.dictionaries(keys, st.integers(0, 5) | values, max_size=2))
def test_any_values(entries):
    scenario = Scenario()
    with clear_if_refused():
        scenario = Scenario(**entries)
    assert Scenario.from_json(scenario.to_json()) == scenario


@quick
@given(documents)
def test_any_file(path, content):
    path.write_bytes(content)
    with clear_if_refused():
        assert load_scenario(path).users >= 1
    with clear_if_refused():
        assert set(check_steps(load_steps(path), SCHEMES)) <= set(SCHEMES)


@quick
@given(keys | texts, texts)
def test_any_command_line(key, text):
    with clear_if_refused():
        assert load_scenario(None, [f"{key}={text}"]).users >= 1
    with clear_if_refused():
        assert parse_values(key, text)


schedules = st.lists(st.floats(0, 1e30), min_size=1, max_size=4).map(tuple)
tables = st.dictionaries(st.sampled_from(["step", "momentum"]), schedules, min_size=1)
scheme_names = st.text("ab-_. 1#=[]é", min_size=1, max_size=4)


@settings(quick, max_examples=50)
@given(st.dictionaries(scheme_names, tables, min_size=1, max_size=3), st.text(max_size=9))
def test_written_steps_read_back_exactly(path, steps, comment):
    text = format_steps(steps, comment)
    path.write_text(text, encoding="utf-8")
    assert set(tomllib.loads(text)) == set(steps)
    assert load_steps(path) == steps
