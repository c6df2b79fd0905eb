import os
import runpy
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from platform_support import windows_lacks
from support import ROOT, TINY, assert_delivered, refuse, run, start, stored, succeed

import simband
from simband.cli import simband as group
from simband.solvers import METHODS

pytestmark = pytest.mark.usefixtures("study")


def test_train_then_solve_equals_the_library():
    succeed(
        "train", "--method", "MBDU", "--stages", "2", "--outer", "3", "--seed", "4", "--out", "m.h5"
    )
    out = succeed("solve", "--model", "m.h5", "--seed", "4", "--out", "deep/s.h5").out

    solver = simband.make_solver("mbdu", stages=2, outer=3)
    model = simband.train(TINY, solver, simband.Training(epochs=2, channels=4), seed=4)
    channels = simband.draw_channels(TINY, 6, seed=4)
    solution = simband.solve(TINY, model.solver, channels)
    assert_delivered(TINY, solution, channels.fading)
    for name in "phases", "precoders", "rate", "evaluations":
        np.testing.assert_array_equal(stored("deep/s.h5", name), getattr(solution, name))
    np.testing.assert_array_equal(stored("m.h5", "learning_curve"), model.learning_curve)
    assert f"{solution.rate.mean():.2f}" in out

    simband.save_model("again.h5", model)
    again = simband.solve(TINY, simband.load_model("again.h5").solver, channels)
    np.testing.assert_array_equal(again.rate, solution.rate)


def test_a_sweeps_rates_are_those_of_its_stored_model():
    succeed("sweep")
    succeed("solve", "--model", Path("results", stored("results/tiny.h5", "model")[1, 1].decode()))
    np.testing.assert_array_equal(stored("solution.h5"), stored("results/tiny.h5")[1, 1])


def test_the_papers_sweeps_end_to_end():
    succeed("sweep", "--figure", "paper", "--set=training.epochs=1", "--set=training.channels=2")
    succeed("plot")
    for name, points in ("T_vs_rate", 10), ("I_vs_rate", 5), ("subcarriers_vs_rate", 6):
        assert stored(f"results/{name}.h5").shape == (5, points, 6)
        assert Path(f"results/{name}.pdf").exists()
    assert (
        len(list(Path("results/models").iterdir())) == 4 * (10 + 4) + 4 + 2
    )  # here the three gradients differ
    np.testing.assert_array_equal(
        stored("results/T_vs_rate.h5")[:, 5], stored("results/I_vs_rate.h5")[:, 0]
    )
    assert Path("results/README.md").read_text("utf-8").count("**Verdict") == 12


def test_a_change_that_a_sweeps_points_override_is_refused():
    assert "no effect on tiny" in refuse("sweep", "--set", "solver.stages=9")


def test_points_are_shown_as_typed_and_stored_in_base_units():
    sweep = "sweeps.p={vary: system.power, values: [20 dBm, 30 dBm], methods: random}"
    out = succeed("sweep", "--figure", "p", "--set", sweep).out
    assert "Power (dBm)" in out and "\n30 " in out
    assert stored("results/p.h5", "point").tolist() == [0.1, 1]


def test_solving_with_gd_tuned_tunes_it_first():
    for method in "gd", "gd-tuned":
        succeed("solve", "--method", method, "--set=system.distance=500", "--out", f"{method}.h5")
    assert stored("gd-tuned.h5").mean() > 1.2 * stored("gd.h5").mean()


def test_a_model_keeps_its_settings_and_says_what_it_cannot_serve():
    succeed("train", "--set", "solver.precoding=wmmse", "--outer", "1")
    outcome = succeed("solve", "--model", "model.h5", "--set", "system.layers=3")
    assert "other values of system.layers" in outcome.err
    assert simband.load_model("model.h5").solver.precoding == "wmmse"
    assert stored("solution.h5", "evaluations").tolist() == [6] * 6
    one_band = "system.bands=[{frequency: 2 GHz, subcarrier_width: 15 kHz}]"
    assert "steps for 2 bands" in refuse("solve", "--model", "model.h5", "--set", one_band)
    assert "4 stages" in refuse("solve", "--model", "model.h5", "--stages", "4")
    assert "not gd" in refuse("solve", "--model", "model.h5", "--method", "gd")
    assert "holds a solution" in refuse("solve", "--model", "solution.h5", "--out", "x.h5")


LEARNER = """\
import pathlib, simband
pathlib.Path("imported").touch()

class Learner(simband.Solver):
    def fit(self, system, channels):
        return {"angle": 0.5 * len(channels)}

    def run(self, objective, phases):
        return 0 * phases + self.parameters["angle"]
"""


def test_a_users_model_never_runs_code_by_itself():
    Path("own.py").write_text(LEARNER)
    process = start("train", "--method", "own.py:Learner", "--workers", 2)
    assert process.wait(120) == 0, process.communicate()
    Path("imported").unlink()
    assert "--method own.py:Learner" in refuse("solve", "--model", "model.h5")
    with pytest.raises(simband.InputError, match="pass that class"):
        simband.load_model("model.h5")
    succeed("export", "model.h5")
    assert not Path("imported").exists()
    succeed("solve", "--model", "model.h5", "--method", "own.py:Learner")
    assert np.all(stored("solution.h5", "phases") == 2)


@pytest.mark.parametrize(
    "method", ["sign_ascent:SignAscent", "lab.deep.rule:SignAscent", "far.rule:SignAscent"]
)
def test_a_method_as_a_module(method, study, monkeypatch):
    for path in "sign_ascent.py", "lab/deep/rule.py", "site/far/rule.py":
        Path(path).parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(ROOT / "examples/sign_ascent.py", path)
    monkeypatch.syspath_prepend(study / "site")
    assert "Sign ascent" in succeed("solve", "--method", method).out


@pytest.mark.parametrize(
    ("code", "exit_code", "words"),
    [
        ("class Mine(", 2, "SyntaxError"),
        ("import absent_module", 2, "line 1: ModuleNotFoundError"),
        ("class Other: pass", 2, "no class 'Mine'"),
        ("class Mine: pass", 2, "subclass simband.Solver"),
        (
            "import simband\nclass Mine(simband.Solver):\n  def run(self, o, p):\n    1 / 0",
            1,
            "bad.py, line 4: ZeroDivisionError",
        ),
    ],
)
def test_mistakes_in_a_users_solver(code, exit_code, words):
    Path("bad.py").write_text(code)
    outcome = run("solve", "--method", "bad.py:Mine")
    assert (outcome.code, outcome.err.count("\n")) == (exit_code, 1)
    assert words in outcome.err


def test_the_example_study():
    succeed(
        "sweep",
        "--config",
        ROOT / "examples/my_study.yaml",
        "--set=evaluation.channels=4",
        "--set=training.channels=2",
        "--workers",
        2,
    )
    succeed("plot")
    assert "Sign ascent" in Path("results/README.md").read_text("utf-8")
    assert np.all(np.diff(stored("results/my_power.h5").mean(axis=-1)) > 0)


def test_the_example_script(capsys):
    runpy.run_path(ROOT / "examples/scipy_optimize.py")
    error, first, found, learned = (
        float(line.split(": ")[1].split()[0]) for line in capsys.readouterr().out.splitlines()
    )
    assert error < 1e-5
    assert first < learned < found


def test_describe():
    Path("experiments.yaml").unlink()
    outcome = succeed("describe")
    assert not outcome.err
    assert "1.25" in next(line for line in outcome.out.splitlines() if line.startswith("17.5 GHz"))
    assert "17.5 GHz will get no power" in succeed("describe", "--set", "system.power=0.1").err
    assert "17.5 GHz will get little" in succeed("describe", "--set", "system.pitch=0.5").err
    assert (
        "amplifies"
        in succeed("describe", "--set", "system.model=cascade", "--set", "system.pitch=1").err
    )


def test_list_and_init():
    out = succeed("list").out
    assert all(name in out for name in [*METHODS, "tiny", "paper"])
    assert "exists already" in refuse("init")
    succeed("init", "new.yaml")
    settings, _, sweeps = Path("new.yaml").read_text("utf-8").partition("\n# Run these")
    shipped = (ROOT / "experiments.yaml").read_text("utf-8")
    assert all(line.removeprefix("#") in shipped for line in settings.splitlines()[2:])
    assert len(sweeps.splitlines()) < 10


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["solve"], "--method"),
        (["solve", "--method", "phaser"], "'phasor'"),
        (["solve", "--method", "gd", "--stages", "0"], "solver.stages"),
        (["solve", "--method", "gd", "--out", "."], "is a folder"),
        (["solve", "--model", "absent.h5"], "absent.h5"),
        (["sweep", "--figure", "T_vs_rat"], "'T_vs_rate'"),
        (["sweep", "--workers", "0"], "--workers"),
        (["sweep", "--config", "absent.yaml"], "absent.yaml"),
        (["sweep", "--results", "experiments.yaml"], "as a folder"),
        (["solve", "--method", "gd", "--out", "x.mat"], "simband export"),
        (["describe", "--set", "system.power=30", "dBm"], "quote a value"),
        (["export", "x.h5", "--format", "touchstone"], "configuration's coupling"),
        (["export", "x.h5", "--out", "x.xlsx"], ".csv"),
        (["plot", "."], "--results"),
        (["plot"], "no results yet"),
        (["export", "--out", "z.s2p"], ".s14p"),
    ],
)
def test_bad_arguments(arguments, words):
    assert words in refuse(*arguments)
    assert os.listdir() == ["experiments.yaml"]


@pytest.mark.parametrize("command", group.commands)
def test_each_help_has_examples(command):
    assert f"  simband {command}" in succeed(command, "--help").out


def test_help_and_version_import_no_numpy():
    command = [sys.executable, "-X", "importtime", "-m", "simband", "--version"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    assert simband.__version__ in done.stdout
    assert "click" in done.stderr and "numpy" not in done.stderr


@windows_lacks("pseudo-terminals in Python")
def test_progress_shows_only_on_a_terminal():
    assert start("sweep", "--workers", 1).communicate(timeout=120)[1] == ""
    screen, terminal = os.openpty()
    process = start("sweep", "--workers", 1, "--seed", 1, stdout=terminal, stderr=terminal)
    assert process.wait(120) == 0
    assert b"jobs/s" in os.read(screen, 100_000)
