"""Every public name explains itself, with an example that runs as written."""

import doctest
import inspect
import re
import typing
from pathlib import Path

import jax
import jax.numpy as jnp
import matplotlib.pyplot as plt
import numpy as np
import pytest

import cfjax
from tests.small import thorough

# Their examples each compile programs that no other example shares.
COSTLY = {"CentralScheme", "ChannelModel", "Knowledge", "Terminal", "tune", "verify"}


def members(public):
    """The public methods and properties that a class defines itself, as functions."""
    own = vars(public) if inspect.isclass(public) else {}
    found = {name: getattr(public, name) for name in own if not name.startswith("_")}
    found = {name: getattr(each, "fget", each) for name, each in found.items()}
    found = {name: each for name, each in found.items() if inspect.isroutine(each)}
    # pydantic adds a method of its own to Scenario.
    return {name: each for name, each in found.items() if name != "model_post_init"}


def failures(name, documented, namespace):
    """Of the examples in a docstring. What they define stays in the namespace."""
    test = doctest.DocTestParser().get_doctest(documented.__doc__ or "", {}, name, None, 0)
    test.globs, report = namespace, []
    runner = doctest.DocTestRunner(verbose=False, optionflags=doctest.ELLIPSIS)
    runner.run(test, out=report.append, clear_globs=False)
    return "".join(report)


@pytest.mark.parametrize("name", [thorough(n) if n in COSTLY else n for n in cfjax.__all__])
def test_the_examples_run(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    public = getattr(cfjax, name)
    namespace = {"__name__": "__main__", "cfjax": cfjax, "jax": jax, "jnp": jnp, "np": np}
    namespace[name] = public
    report = failures(name, public, namespace)
    # A member's example goes on from its class's, and from no other member's.
    for member, function in members(public).items():
        report += failures(f"{name}.{member}", function, dict(namespace))
    plt.close("all")
    assert not report, report


def test_a_wrong_example_is_reported():
    def halved():
        """
        >>> 1 / 2
        0.4
        """

    assert "0.5" in failures("halved", halved, {})


@pytest.mark.parametrize("name", cfjax.__all__)
def test_it_has_an_example_that_shows_a_result(name):
    examples = doctest.DocTestParser().get_examples(getattr(cfjax, name).__doc__ or "")
    assert any(example.want for example in examples)
    assert not any(example.options.get(doctest.SKIP) for example in examples)


@pytest.mark.parametrize("name", cfjax.__all__)
def test_its_members_are_explained_and_typed(name):
    public = getattr(cfjax, name)
    assert [member for member, each in members(public).items() if not each.__doc__] == []
    if inspect.isclass(public) and public is not cfjax.Scenario:  # Its keys have a page.
        fields = [field for field in inspect.get_annotations(public) if not field.startswith("_")]
        assert [field for field in fields if f" {field}: " not in public.__doc__] == []
    for each in public, *members(public).values():
        hints = inspect.get_annotations(each).items()
        assert [key for key, hint in hints if is_any(hint) and not key.startswith("_")] == []


def test_the_reference_lists_each_name_once():
    page = (Path(__file__).parents[1] / "docs" / "reference.md").read_text("utf-8")
    listed = re.findall(r"\w+", "".join(re.findall(r"(?m)^`[\w`, ]+`$", page)))
    assert sorted(listed) == sorted(cfjax.__all__)


def is_any(hint):
    return hint is typing.Any or bool(re.fullmatch(r"(typing\.)?Any( \| None)?", str(hint)))
