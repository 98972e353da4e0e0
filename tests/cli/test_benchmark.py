"""`cfjax benchmark`. Its times are not tested, only that it reports them."""

import json

import jax
import pytest

from cfjax._src.studies import benchmark

SIZES = ["base_stations=4", "bs_antennas=5", "groups=3", "group_size=2"]
WORDS = ["benchmark", *(f"--set={each}" for each in SIZES)]
INEXACT = """
import cfjax

class Inexact(cfjax.Scheme):
    name, uplink, step_range = "inexact", ("ul2",), None

    def update(self, station, memory, step):
        wrong = station.weights.dtype == "float32"
        return station.group_channels.at[0].multiply(1 + 0.1 * wrong), memory
"""


@pytest.fixture(autouse=True)
def short_runs(monkeypatch):
    monkeypatch.setattr(benchmark, "_MOST_DROPS", 128)


def test_it_reports_the_machine_and_each_scheme_as_json_or_a_table(command):
    outcome = command(*WORDS, "--schemes", "gb", "--json")
    report = json.loads(outcome.out)
    (row,) = report["schemes"]
    assert outcome.status == 0 and report["versions"]["jax"] == jax.__version__
    assert report["device"].endswith(jax.devices()[0].device_kind)
    assert row["scheme"] == "gb" and row["agrees"] and 0 < row["difference"] < 1e-5
    assert row["compile_s"] > 0 and row["drops_per_s"] > 0
    assert jax.config.jax_enable_compilation_cache
    table = command(*WORDS, "--schemes", "gb").out
    assert f"{row['difference']:.1e}" in table and "All rates are within 0.1%" in table


@pytest.mark.thorough
def test_other_rates_than_the_references_fail(command, tmp_path):
    (tmp_path / "inexact.py").write_text(INEXACT)
    outcome = command(*WORDS, "--schemes", "inexact.py:Inexact")
    assert outcome.status == 1 and "FAILED: the rates of inexact differ" in outcome.out
