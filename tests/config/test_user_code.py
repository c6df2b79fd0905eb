"""A user's solver runs with its own modules, as they are now."""

import runpy
import sys
from pathlib import Path

import numpy as np
import pytest
from support import ROOT, TINY, refuse, run, snapshot, stored, succeed

from simband import draw_channels, make_solver, solve
from simband.config.plugins import Method
from simband.config.setup import Setup
from simband.jobs.job import SolveJob, run_job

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
# How the helper is imported: where it lies, the solver's lines, and whether edits can be watched.
WAYS = {
    "at the top": ("", "import helper", "pass", True),
    "inside run": ("", "", "import helper", True),
    "by name": ("", "", "helper = importlib.import_module('helper')", False),
    "through sys.path": ("lib", "sys.path.insert(0, LIB); import helper", "pass", True),
    "later, through sys.path": ("lib", "sys.path.append(LIB)", "import helper", True),
    "all inside run": ("lib", "", "sys.path.insert(0, LIB); import helper", False),
}


def write(folder, way, by):
    place, top, inside, _ = WAYS[way]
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
    _, first = swept("a")
    is_watched = WAYS[way][-1]
    assert ("not kept for resuming" not in first.err) == is_watched
    assert ("(0 jobs computed" in swept("a")[1].out) == is_watched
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
        monkeypatch.setattr("simband.config.user_code._NAMESPACES", {})  # a worker has only the job
        assert np.all(run_job(job).value["phases"] == angle)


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
    write("a", "inside run", 0)
    Path("goal.py").write_text(GOAL.format(WAYS[way][2]))
    settings = "--set=solver={goal: goal.py:Mine, precoding: none}", "--set=sweeps.tiny.values=1"
    for factor in 3, 5:
        Path("helper.py").write_text(f"BY = {factor}")
        succeed("sweep", *settings, "--set=sweeps.tiny.methods=[gd, a/mine.py:Mine]")
        score = stored("results/tiny.h5", "score")
        np.testing.assert_allclose(score, factor * stored("results/tiny.h5"))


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
