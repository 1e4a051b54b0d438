"""The reference has every public name, with each of its parameters and an example that runs."""

import dataclasses
import doctest
import inspect
import pkgutil
import re
from pathlib import Path

import numpy as np
import pytest
from matplotlib.figure import Figure

import sionna_harq
from sionna_harq import fading, theory
from sionna_harq.measure.records import DELAY_KEYS, SAVINGS
from sionna_harq.study.points import JOBS

ROOT = Path(__file__).parent.parent
REFERENCE = "".join((ROOT / "docs" / name).read_text() for name in ("api.md", "results.md"))


def listed():
    """Each name in the reference with its object. A class that users do not make has `()`."""
    module, entry = "", r"\.\. (?:auto)?(\w+):: ([\w.]+)(\(\))?\n(?: +:members: (.*))?"
    for kind, name, is_result, members in re.findall(entry, REFERENCE):
        if kind == "currentmodule":
            module = name
            continue
        value = pkgutil.resolve_name(name if "." in name else f"{module}:{name}")
        yield name + is_result, value
        yield from ((f"{name}.{own}", getattr(value, own)) for own in re.findall(r"\w+", members))


LISTED = dict(listed())
# Those that a user calls. A law's methods are there to be overridden.
CALLED = [n for n, v in LISTED.items() if callable(v) and "(" not in n and "Law." not in n]


def described(value):
    """The names that a docstring gives a line of their own."""
    heads = re.findall(r"^\**([\w, ]+?)(?: : .*)?$", inspect.getdoc(value), re.MULTILINE)
    return {name for head in heads for name in head.split(", ")}


def test_every_public_name_is_in_the_reference():
    for module in sionna_harq, sionna_harq.layers, theory, fading:
        for name in set(module.__all__) - {"fading"}:
            assert any(getattr(module, name) is own for own in LISTED.values()), name
    assert all(inspect.getdoc(value) for value in LISTED.values())


@pytest.mark.parametrize("name", CALLED)
def test_each_parameter_is_described_and_there_is_an_example(name):
    parameters = set(inspect.signature(LISTED[name]).parameters) - {"self", "kwargs"}
    assert parameters <= described(LISTED[name]) and ">>>" in inspect.getdoc(LISTED[name])


def test_each_field_of_a_result_is_described():
    results = [value for name, value in LISTED.items() if "(" in name or name == "Schedule"]
    for kind in results:
        names = getattr(kind, "_fields", None) or [own.name for own in dataclasses.fields(kind)]
        known = set().union(*(described(own) for own in kind.__mro__ if own in results))
        assert {name for name in names if name[0] != "_"} <= known, kind
    assert all(f"`{key}`" in REFERENCE for key in (*DELAY_KEYS, *SAVINGS))


def test_design_link_takes_the_settings_of_its_command():
    parameters = set(inspect.signature(sionna_harq.design_link).parameters)
    assert parameters == {*JOBS["design"], "progress"}
    with pytest.raises(TypeError, match="estimator"):
        sionna_harq.design_link(estimator="importance")


# What the manual of each release has shown. A name leaves only with a step in CHANGELOG.md.
SHOWN = (ROOT / "tests" / "shown.txt").read_text().splitlines()


def shown_today():
    """Each name of the reference with its parameters or fields, and each command with its flags."""
    for name, value in LISTED.items():
        parts = getattr(value, "_fields", [])
        if dataclasses.is_dataclass(value) and "(" in name:
            parts = [own.name for own in dataclasses.fields(value)]
        elif name in CALLED:
            parts = inspect.signature(
                value.__init__ if inspect.isclass(value) else value
            ).parameters
        yield (
            name.split("(")[0].removeprefix("sionna_harq."),
            set(parts) - {"self", "kwargs", "args"},
        )
    yield from ((f"sionna-harq-{job}", set(flags)) for job, flags in JOBS.items())


@pytest.mark.parametrize("line", SHOWN, ids=lambda line: line.split()[0])
def test_a_name_that_the_manual_has_shown_stays(line):
    name, *parts = line.split()
    assert set(parts) <= dict(shown_today())[name]


def test_the_citation_has_this_version():
    assert f"\nversion: {sionna_harq.__version__}\n" in (ROOT / "CITATION.cff").read_text()


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    "path",
    [path for path in sorted(ROOT.glob("sionna_harq/**/*.py")) if ">>>" in path.read_text()],
    ids=lambda path: f"{path.parent.name}/{path.name}",
)
def test_the_examples_in_docstrings_run(path, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    module = pkgutil.resolve_name(".".join(path.relative_to(ROOT).with_suffix("").parts))
    names = {name: getattr(sionna_harq, name) for name in sionna_harq.__all__}
    names |= {"np": np, "theory": theory, "Figure": Figure}
    failed, attempted = doctest.testmod(module, extraglobs=names)
    assert attempted and not failed
