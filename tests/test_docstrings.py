"""Every public name says what it takes, returns and raises, and its examples run."""

import dataclasses
import doctest
import inspect
import re

import pytest

import deepc_fast as df
from deepc_fast import kernels, plots, tables

RESULTS = {df.StudyResult, df.LeagueResult}  # which users get, and never make
CHECK_NOTHING = {"get_params", "uniform", "normal"}


def public():
    """Return each public class, function, method and property, once, by its qualified name."""
    things = [getattr(m, name) for m in (df, kernels, plots, tables) for name in m.__all__]
    things += [
        getattr(kind, name)
        for kind in things
        if inspect.isclass(kind)
        for name in dir(kind)
        if not name.startswith("_")
    ]
    things = [getattr(thing, "py_func", getattr(thing, "fget", thing)) for thing in things]
    ours = (t for t in things if str(getattr(t, "__module__", "")).startswith("deepc_fast."))
    return {thing.__qualname__: thing for thing in ours}


PUBLIC = public()
PROPERTIES = {
    member.fget
    for kind in filter(inspect.isclass, PUBLIC.values())
    for _, member in inspect.getmembers(kind, lambda member: isinstance(member, property))
}


def entries(text, section):
    """Return the names that a section of a docstring lists."""
    body = re.search(rf"^{section}:\n((?:    .*\n?)+)", text, re.M)
    return re.findall(r"^    \**([\w.]+):", body[1], re.M) if body else []


@pytest.mark.parametrize("thing", PUBLIC.values(), ids=PUBLIC)
def test_a_docstring_is_whole(thing):
    text = inspect.cleandoc(thing.__doc__)
    if dataclasses.is_dataclass(thing):
        fields = [field.name for field in dataclasses.fields(thing) if field.name[0] != "_"]
        assert entries(text, "Attributes") == fields
    elif thing in RESULTS:
        assert entries(text, "Attributes")
    elif thing in PROPERTIES:
        assert ":" not in text.splitlines()[0], "the manual would show the start as a type"
    elif thing is not tables.TableWarning:
        signature = inspect.signature(thing)
        arguments = [name for name in signature.parameters if name != "self"]
        assert entries(text, "Args") == arguments
        assert inspect.isclass(thing) or ("\nReturns:" in text) == bool(signature.return_annotation)
        assert entries(text, "Raises") or not arguments or thing.__name__ in CHECK_NOTHING
    if inspect.isclass(thing) and df.Policy in thing.__mro__[1:]:
        assert ".. math::" in text and ("\nReferences:" in text or thing is df.FixedPrice)


@pytest.mark.parametrize("name", [name for name in PUBLIC if ">>>" in (PUBLIC[name].__doc__ or "")])
def test_an_example_gives_what_it_shows(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    example = doctest.DocTestParser().get_doctest(PUBLIC[name].__doc__, {}, name, None, 0)
    failed, tried = doctest.DocTestRunner(verbose=False).run(example)
    assert tried and not failed
