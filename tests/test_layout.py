import ast
import dataclasses
import doctest
import re

import numpy as np
import pytest
from support import ROOT

import simband

ORDER = ["circuit", "system", "channel", "goals", "precoding", "objective", "solvers", "training"]
ORDER += ["files", "config", "jobs", "runs", "report", "cli"]


def test_a_package_imports_only_from_those_before_it():
    for rank, package in enumerate(ORDER):
        for file in (ROOT / "simband" / package).rglob("*.py"):
            for node in ast.walk(ast.parse(file.read_bytes())):
                if isinstance(node, ast.ImportFrom):
                    assert (
                        node.module.removeprefix("simband.").split(".")[0] not in ORDER[rank + 1 :]
                    ), file


def test_every_public_name_exists_and_is_documented():
    manual = (ROOT / "docs" / "python.md").read_text("utf-8")
    for name in simband.__all__:
        assert getattr(simband, name).__name__ == name
        assert f"`{name}" in manual


@pytest.mark.parametrize("name", simband.__all__)
def test_the_example_in_each_public_docstring_holds(empty, name):
    names = {"simband": simband, "np": np}
    example = doctest.DocTestParser().get_doctest(
        getattr(simband, name).__doc__, names, name, "", 0
    )
    outcome = doctest.DocTestRunner().run(example)
    assert outcome.attempted and not outcome.failed


@pytest.mark.parametrize("name", ["Band", "Channels", "Model", "Solution", "System", "Training"])
def test_a_public_docstring_describes_every_field(name):
    described = " ".join(
        re.findall(r"(?m)^ *(\w[\w, ]*?)(?: : .*)?$", getattr(simband, name).__doc__)
    )
    for field in dataclasses.fields(getattr(simband, name)):
        assert field.name in re.findall(r"\w+", described)


def test_the_python_guide_runs(empty):
    guide = (ROOT / "docs" / "python.md").read_text("utf-8")
    names = {"__name__": "guide"}
    exec("\n".join(re.findall(r"```python\n(.*?)```", guide, re.DOTALL)), names)
    assert names["nearby"].rate > names["point"].rate


@pytest.mark.parametrize(
    "page", [ROOT / "README.md", *ROOT.glob("docs/*.md")], ids=lambda p: p.name
)
def test_every_link_in_the_manual_leads_somewhere(page):
    for link in re.findall(r'(?:\]\(|src=")([^\s")]+)', page.read_text("utf-8")):
        name, _, anchor = link.partition("#")
        target = page.parent / name if name else page
        assert target.exists(), link
        if anchor:
            titles = re.findall(r"(?m)^#+ (.*)", target.read_text("utf-8"))
            assert anchor in [re.sub(r"[^\w -]", "", t).lower().replace(" ", "-") for t in titles]
