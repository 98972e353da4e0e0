import pytest

from cfjax._src.paper import reproduce
from tests.paper.made_up import results_of


@pytest.fixture
def engine(monkeypatch):
    """Made-up rates in place of the simulation. It lists the calls."""
    calls = []

    def simulate(scenario, schemes, *, drops, iterations, seed, out, **_):
        calls.append({"name": out.name, "scenario": scenario, "schemes": schemes})
        calls[-1]["iterations"] = iterations
        return results_of(scenario, schemes, drops, iterations, seed)

    monkeypatch.setattr(reproduce, "simulate", simulate)
    return calls


@pytest.fixture
def no_pictures(monkeypatch):
    """Rendering is slow, and has a test of its own."""
    monkeypatch.setattr("cfjax._src.paper.reproduce.file_content", lambda _, kind: kind.encode())
