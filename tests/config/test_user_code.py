"""A user's solver runs with its own modules, as they are now."""

import importlib
import pickle
import runpy
import shutil
import subprocess
import sys
import threading
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from support import ROOT, TINY, refuse, run, snapshot, stored, succeed

import simband
from simband import draw_channels, make_solver, solve
from simband.config.load import load_config
from simband.config.plugins import Method
from simband.config.setup import Setup
from simband.config.tree import Place
from simband.config.yaml_reader import read_python
from simband.runs.job import SolveJob, run_job

pytestmark = pytest.mark.usefixtures("study")
SOLVER = """\
import importlib, pathlib, sys, simband
LIB = str(pathlib.Path(__file__).parent / "lib")
{top}
class Mine(simband.Solver):
    def run(self, objective, phases):
        {inside}
        return phases + helper.BY
"""
# How the helper is imported: where it lies, and the solver's lines.
WAYS = {
    "at the top": ("", "import helper", "pass"),
    "inside run": ("", "", "import helper"),
    "by name": ("", "", "helper = importlib.import_module('helper')"),
    "through sys.path": ("lib", "sys.path.insert(0, LIB); import helper", "pass"),
    "later, through sys.path": ("lib", "sys.path.append(LIB)", "import helper"),
    "all inside run": ("lib", "", "sys.path.insert(0, LIB); import helper"),
}


def write(folder, way, by):
    place, top, inside = WAYS[way]
    Path(folder, place).mkdir(parents=True, exist_ok=True)
    Path(folder, "mine.py").write_text(SOLVER.format(top=top, inside=inside))
    Path(folder, place, "helper.py").write_text(f"BY = {by}")


def swept(*folders):
    """Each solver's rates, after those of a helper that turns by 0."""
    methods = ", ".join(f"{folder}/mine.py:Mine" for folder in folders)
    outcome = succeed("sweep", f"--set=sweeps.tiny.methods=[random, {methods}]")
    return stored("results/tiny.h5"), outcome


@pytest.mark.parametrize("way", WAYS)
def test_two_solvers_each_get_their_own_helper(way):
    write("a", way, 0)
    write("b", way, 1)
    path = list(sys.path)
    (unturned, a, b), _ = swept("a", "b")
    np.testing.assert_array_equal(a, unturned)
    assert not np.allclose(b, unturned)
    assert sys.path == path and "helper" not in sys.modules


@pytest.mark.parametrize("way", WAYS)
def test_an_edit_to_a_helper_is_never_missed(way):
    write("a", way, 1)
    swept("a")
    assert "(0 jobs computed" in swept("a")[1].out
    write("a", way, 0)
    (unturned, edited), _ = swept("a")
    np.testing.assert_array_equal(edited, unturned)


def test_an_edit_to_a_helper_on_pythonpath_is_noticed(study, monkeypatch):
    write("a", "inside run", 1)
    Path("contents").mkdir()
    Path("a/helper.py").rename("contents/helper.py")
    monkeypatch.syspath_prepend(study / "contents")
    swept("a")
    Path("contents/helper.py").write_text("BY = 0")
    (unturned, edited), _ = swept("a")
    np.testing.assert_array_equal(edited, unturned)


def test_a_living_worker_runs_an_installed_solvers_new_code(study, monkeypatch):
    package = study / "site-packages" / "lab"
    package.mkdir(parents=True)
    monkeypatch.syspath_prepend(package.parent)
    (package / "rule.py").write_text(
        "import simband\nfrom . import ANGLE\nclass Mine(simband.Solver):\n"
        "  def run(self, o, p): return 0 * p + ANGLE"
    )
    for angle in 1, 2:
        (package / "__init__.py").write_text(f"ANGLE = {angle}")
        job = SolveJob(Setup(method=Method.named("lab.rule:Mine", study)), 0, 1, in_full=True)
        assert np.all(run_job(pickle.loads(pickle.dumps(job))).value["phases"] == angle)


@pytest.mark.parametrize(
    "members",
    [
        "def check_serves(self, system):\n    if system.layers > 2: raise simband.InputError('no')",
        "def fit(self, system, channels): return {'layers': system.layers}\n"
        "  def check_serves(self, system):\n"
        "    if self.parameters.get('layers', system.layers) != system.layers:\n"
        "      raise simband.InputError('no')",
    ],
    ids=["by its settings", "by what it learned"],
)
def test_a_solver_that_cannot_serve_stops_the_run_before_any_sweep_is_replaced(members):
    succeed("sweep")
    before = snapshot("results")[Path("results/tiny.h5")]
    Path("picky.py").write_text(
        f"import simband\nclass Picky(simband.Solver):\n  def run(s, o, p): return p\n  {members}"
    )
    later = "{vary: system.layers, values: [2, 3], methods: picky.py:Picky, retrain: false}"
    assert "at 3: no" in refuse("sweep", "--seed=1", f"--set=sweeps.later={later}")
    assert Path("results/tiny.h5").read_bytes() == before


GOAL = """\
import importlib, simband
class Mine(simband.Goal):
    def value(self, outcome):
        {}
        return helper.BY * outcome.user_rates.sum()
"""


@pytest.mark.parametrize("way", ["inside run", "by name"])
def test_a_goal_gets_its_own_helper_beside_any_solver(way):
    write("a", "at the top", 0)
    Path("goal.py").write_text(GOAL.format(WAYS[way][2]))
    settings = "--set=solver={goal: goal.py:Mine, precoding: none}", "--set=sweeps.tiny.values=1"
    for factor in 3, 5:
        Path("helper.py").write_text(f"BY = {factor}")
        succeed("sweep", *settings, "--set=sweeps.tiny.methods=[gd, a/mine.py:Mine]")
        score = stored("results/tiny.h5", "score")
        np.testing.assert_allclose(score, factor * stored("results/tiny.h5"))


def test_two_helpers_of_one_name_are_never_mixed_up():
    write("a", "inside run", 0)
    Path("goal.py").write_text(GOAL.format("import helper"))
    Path("helper.py").write_text("BY = 3")
    settings = "--set=solver={goal: goal.py:Mine, precoding: none}"
    assert "two modules called 'helper'" in refuse("solve", "--method=a/mine.py:Mine", settings)


def measured(measure):
    sweeps = {"s": {"vary": "seed", "values": [0], "methods": ["random"]}}
    settings = {"system": TINY, "evaluation": {"channels": 2, "measures": [measure]}}
    return simband.sweep({**settings, "sweeps": sweeps}, workers=1)["f"].mean()


BY_PATH = """import importlib.util as u
spec = u.spec_from_file_location("other", "helper.py")
other = u.module_from_spec(spec); spec.loader.exec_module(other)"""
# The lines above a measure, its factor, and how that factor becomes 2.
CHANGES = {
    "a helper by path": (BY_PATH, "other.BY", "file"),
    "a data file": ("", "float(open('factor.txt').read())", "file"),
    "a data file by a made-up name": (
        "",
        "float(open('factor.%s' % 'TXT'.lower()).read())",
        "file",
    ),
    "a data file, read on import": ("BY = float(open('factor.txt').read())", "BY", "file"),
    "the environment": ("import os", "float(os.environ['MY_FACTOR'])", "file"),
    "an attribute": ("", "getattr(f, 'by', 1)", lambda module: setattr(module.f, "by", 2)),
    "a global": ("BY = 1", "BY", lambda module: setattr(module, "BY", 2)),
    "a helper's global": (
        "import helper",
        "helper.BY",
        lambda module: setattr(module.helper, "BY", 2),
    ),
}


@pytest.mark.parametrize(
    ("change", "shows_on_the_probe"),
    [*((each, True) for each in CHANGES), *((x, False) for x in CHANGES if "made-up" not in x)],
)
def test_no_change_to_what_a_measure_reads_leaves_a_stale_result(
    study, monkeypatch, change, shows_on_the_probe
):
    top, factor, edit = CHANGES[change]
    factor = factor if shows_on_the_probe else f"(1 + 2 * channels.first * ({factor} - 1))"
    source = f"{top}\ndef f(system, channels, solution):\n    return {factor} + 0 * solution.rate"
    Path("own_measure.py").write_text(source)

    def set_files(by):
        Path("factor.txt").write_text(str(by))
        Path("helper.py").write_text(f"BY = {by}")
        monkeypatch.setenv("MY_FACTOR", str(by))

    set_files(1)
    measure = "own_measure.py:f"
    if edit != "file":
        monkeypatch.syspath_prepend(study)
        module = importlib.import_module("own_measure")
        measure = module.f
    try:
        assert measured(measure) == 1
        set_files(2) if edit == "file" else edit(module)
        assert measured(measure) == 2
    finally:
        sys.modules.pop("own_measure", None)
        sys.modules.pop("helper", None)


AWKWARD = """\
import dataclasses, functools, simband
import lab.tools
from autograd.numpy import sum as total

@functools.cache
def half():
    from lab import HALF
    return HALF

@dataclasses.dataclass
class Weights:
    first: float = 1.0

    @functools.cached_property
    def both(self):
        return self.first * lab.tools.one()

class Mine(simband.ChannelGoal):
    def value(self, outcome):
        return 2 * half() * Weights().both * total(outcome.user_rates)

def times(factor, system, channels, solution):
    "Scaled"
    return factor * solution.rate

f = functools.partial(times, 3)
"""


def test_what_a_file_may_hold_travels_to_a_worker_that_has_no_disk():
    Path("lab").mkdir()
    Path("lab/__init__.py").write_text("HALF = 0.5\nfrom . import tools")
    Path("lab/tools.py").write_text("import lab\ndef one(): return 2 * lab.HALF")
    Path("mine.py").write_text(AWKWARD)
    solver = {"goal": "mine.py:Mine", "precoding": "none", "stages": 1, "outer": 1}
    settings = {"system": TINY, "solver": solver, "evaluation": {"measures": ["mine.py:f"]}}
    setup = replace(load_config(settings).setup, method=Method("gd"))
    Path("job").write_bytes(pickle.dumps(SolveJob(setup, 0, 1)))
    shutil.rmtree("lab")
    Path("mine.py").unlink()
    program = (
        "import pickle, simband.runs.job as j; done = j.run_job(pickle.load(open('job', 'rb')))\n"
        "v = done.value; print(done.warnings, *(round(float(v[x][0] / v['rate'][0]), 6) "
        "for x in ('score', 'measures/f')))"
    )
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert done.stdout.strip() == "[] 1.0 3.0", done.stderr
    assert setup.measures[0].label == "Scaled"


STATEFUL = {
    "helper.py": "import enum\nMU = 0\nMode = enum.Enum('Mode', 'A B')\ndef turn(): return MU",
    "pack/__init__.py": "",
    "pack/inner.py": "import helper\ndef is_a(mode): return mode is helper.Mode.A\nBY = 1",
    "mine.py": """\
import threading, numpy as np, scipy.stats, simband, helper
from numpy.random import seed
LOCK = threading.Lock() if __name__ != "notebook" else None
class Mine(simband.Solver):
    def run(self, objective, phases):
        from pack import inner
        helper.MU = self.options["mu"]
        seed(3)
        with open("trace.txt", "a") as trace:
            print(LOCK, file=trace)
        turn = helper.turn() * inner.is_a(helper.Mode.A) * inner.BY
        return 0 * phases + turn * scipy.stats.uniform.rvs()
""",
}


@pytest.mark.parametrize("kind", ["file", "notebook"])
def test_code_with_state_runs_on_a_worker_as_it_does_here(study, monkeypatch, kind):
    Path("pack").mkdir()
    for name, text in STATEFUL.items():
        Path(name).write_text(text)

    def job():
        method = "mine.py:Mine"
        if kind == "notebook":
            monkeypatch.syspath_prepend(study)
            exec(STATEFUL["mine.py"], names := {"__name__": "notebook"})
            method = names["Mine"]
        config = load_config({"system": TINY, "solver": {"options": {"mu": 2}}})
        setup = replace(config.setup, method=config.method(read_python(method, Place("test"))))
        for name in "helper", "pack", "pack.inner":
            sys.modules.pop(name, None)
        return SolveJob(setup, 0, 1, in_full=True)

    first = job()
    there = run_job(pickle.loads(pickle.dumps(first))).value["phases"]
    np.testing.assert_allclose(there, 2 * np.random.RandomState(3).uniform())
    monkeypatch.setenv("_", "another way to start")
    assert job().setup.identities == first.setup.identities
    Path("pack/inner.py").write_text(STATEFUL["pack/inner.py"].replace("BY = 1", "BY = 0.5"))
    assert job().setup.identities != first.setup.identities


def test_a_notebooks_code_that_cannot_travel_runs_here():
    lock = threading.Lock()

    def f(system, channels, solution):
        with lock:
            return 1 + 0 * solution.rate

    with pytest.warns(UserWarning, match="cannot be sent to the workers"):
        assert measured(f) == 1


FAIR = """\
import simband
class Fair(simband.Goal):
    unit, equalises, reads_targets = "kbit/s", True, False
    def value(self, outcome):
        return 1e3 * outcome.user_rates.min()
    def scale(self):
        return 2e-3
"""


def test_a_goal_that_yaml_names_keeps_all_its_members():
    Path("fair.py").write_text(FAIR)
    out = succeed(
        "solve", "--method=gd", "--outer=1", "--set=solver={goal: fair.py:Fair, precoding: none}"
    ).out
    goal = runpy.run_path("fair.py")["Fair"]
    solver = make_solver("gd", outer=1, precoding="none", goal=goal)
    expected = solve(TINY, solver, draw_channels(TINY, 6))
    np.testing.assert_array_equal(stored("solution.h5", "score"), expected.score)
    assert "(kbit/s)" in out


def test_a_failure_is_laid_at_the_door_of_the_goal_and_not_of_the_solver_that_calls_it():
    Path("goal.py").write_text(GOAL.format("pass"))
    own = "--method", f"{ROOT / 'examples/sign_ascent.py'}:SignAscent"
    said = run("solve", *own, "--set=solver={goal: goal.py:Mine, precoding: none}").err
    assert "goal.py, line 5" in said and "SignAscent" not in said
