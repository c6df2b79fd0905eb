import ast
import dataclasses
import doctest
import graphlib
import re
import runpy

import matplotlib.pyplot as plt
import numpy as np
import pytest
from support import ROOT

import simband

ORDER = ["circuit", "system", "channel", "goals", "precoding", "objective", "solvers", "training"]
ORDER += ["inputs", "store", "config", "runs", "report", "study", "cli"]


def read(page):
    return (ROOT / "docs" / page).read_text("utf-8")


def test_a_package_imports_only_from_those_before_it():
    for rank, package in enumerate(ORDER):
        place = ROOT / "simband" / package
        for file in [*place.rglob("*.py")] or [place.with_suffix(".py")]:
            for node in ast.walk(ast.parse(file.read_bytes())):
                if isinstance(node, ast.ImportFrom):
                    assert (
                        node.module.removeprefix("simband.").split(".")[0] not in ORDER[rank + 1 :]
                    ), file


def test_no_modules_need_each_other():
    def source(module, name):
        is_module = (ROOT / module.replace(".", "/") / f"{name}.py").exists()
        return f"{module}.{name}" if is_module else module

    needs = {}
    for file in (ROOT / "simband").rglob("*.py"):
        name = ".".join(file.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__")
        nodes = ast.walk(ast.parse(file.read_bytes()))
        imports = [node for node in nodes if isinstance(node, ast.ImportFrom)]
        needs[name] = {source(node.module, each.name) for node in imports for each in node.names}
    del needs["simband"]  # it only gathers the public names
    graphlib.TopologicalSorter(needs).prepare()  # raises an error that names any cycle
    assert "simband.objective.problem" in needs["simband.objective.schedules"]


def test_the_yaml_tree_ends_in_config_and_the_report_reads_stored_files_alone():
    for package, foreign in (
        ("runs", r"config\.tree|\.tree\b"),
        ("report", r"simband\.(config|runs)"),
    ):
        files = list((ROOT / "simband" / package).rglob("*.py"))
        assert files and not [file for file in files if re.search(foreign, file.read_text("utf-8"))]


def test_every_public_name_exists_and_is_in_the_guides():
    manual = "".join(read(name) for name in ("python.md", "extending.md"))
    for name in simband.__all__:
        assert getattr(simband, name).__name__ == name
        assert re.search(rf"(`|simband\.){name}\b", manual), name


def test_the_api_reference_is_that_of_the_docstrings():
    written = runpy.run_path(str(ROOT / "docs" / "write_api.py"))["page"]()
    assert written == read("api.md"), "docs/api.md is stale; run: make api"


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
        assert field.name.startswith("_") or field.name in re.findall(r"\w+", described)


def run_code_of(page):
    names = {"__name__": "guide"}
    exec("\n".join(re.findall(r"```python\n(.*?)```", read(page), re.DOTALL)), names)
    plt.close("all")
    return names


def test_the_python_guide_runs(empty):
    names = run_code_of("python.md")
    assert names["nearby"].value > names["here"].value


@pytest.mark.filterwarnings("ignore::simband.errors.SimbandWarning")
def test_the_guide_to_extending_runs(empty):
    names = run_code_of("extending.md")
    assert names["results"].methods == ("mbdu", "RmsMomentum")
    assert np.all(names["secure"].score > 2)  # bit/s/Hz; random phases give about 0.5
    assert names["errors"]["with_phase_errors"].mean() < names["errors"]["rate"].mean()


@pytest.mark.parametrize("page", ["../README.md", "extending.md"])
def test_the_manual_shows_the_unfolded_solver_as_it_is_shipped(page):
    example = (ROOT / "examples" / "rms_momentum.py").read_text("utf-8")
    assert example[example.index("class ") :] in read(page)


@pytest.mark.parametrize(
    "page", [*ROOT.glob("*.md"), *ROOT.glob("docs/*.md")], ids=lambda p: p.name
)
def test_every_link_in_the_manual_leads_somewhere(page):
    for link in re.findall(r'(?:\]\(|src=")([^\s")]+)', page.read_text("utf-8")):
        if link.startswith("https://"):
            continue
        name, _, anchor = link.partition("#")
        target = page.parent / name if name else page
        assert target.exists(), link
        if anchor:
            titles = re.findall(r"(?m)^#+ (.*)", target.read_text("utf-8"))
            assert anchor in [re.sub(r"[^\w -]", "", t).lower().replace(" ", "-") for t in titles]


def test_the_map_of_the_code_names_only_files_and_equations_that_exist():
    page = (ROOT / "docs" / "code.md").read_text("utf-8")
    files = [f"/{path.relative_to(ROOT).as_posix()}" for path in ROOT.glob("[est]*/**/*.py")]
    for name in re.findall(r"`([\w/]+\.py)`", page):
        assert any(file.endswith(f"/{name}") for file in files), name
    rows = re.findall(r"(?m)^\| (\(\d+\)|Algorithm 1).* \| `(.*)` \| `(\w+)` \|$", page)
    assert len(rows) == 12
    for number, file, name in rows:
        nodes = ast.walk(ast.parse((ROOT / "simband" / file).read_bytes()))
        found = [node for node in nodes if getattr(node, "name", "") == name]
        assert any(number in (ast.get_docstring(node) or "") for node in found), (number, name)


def test_the_manual_stays_short():
    pages = [page for page in ROOT.glob("docs/*.md") if page.name != "api.md"]
    assert sum(len(page.read_text("utf-8").split()) for page in pages) <= 16_000
    assert len(read("../README.md").split()) <= 900
