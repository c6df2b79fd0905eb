"""What differs on Windows and macOS, and between Pythons. Where it is absent, it is imitated."""

import contextlib
import os
import pickle
import platform
import re
import runpy
import shutil
import subprocess
import sys
import warnings
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from platform_support import held_open, windows_lacks
from support import ROOT, TINY, refuse, run, start, stored, succeed

from simband import draw_channels, machine
from simband.circuit import threads
from simband.cli import simband as group
from simband.config.plugins import Method
from simband.config.yaml_reader import read_yaml
from simband.runs import pool
from simband.store import provenance, replacing

pytestmark = pytest.mark.usefixtures("study")

APPLE_DOUBLE = b"\x00\x05\x16\x07\x00\x02\x00\x00Mac OS X"
SOLVE = ("solve", "--method=gd")


@pytest.fixture
def no_pauses(monkeypatch):
    monkeypatch.setattr(replacing, "_PAUSES", (0, 0))


@pytest.fixture
def package():
    """The name of a solver in a package, which imports from its `__init__.py`."""
    Path("lab").mkdir()
    Path("lab/__init__.py").write_text("STEP = 0.5")
    Path("lab/rule.py").write_text(
        "import simband\nfrom . import STEP\nclass Rule(simband.Solver):\n"
        "  def run(self, objective, phases): return phases + STEP"
    )
    return "lab.rule:Rule"


def test_redirected_output_is_utf_8():
    with open("copied.yaml", "wb") as file:
        as_on_windows = {**os.environ, "PYTHONIOENCODING": "cp1252"}
        process = start("list", "--figure=grounded", stdout=file, env=as_on_windows)
        _, err = process.communicate(timeout=120)
    assert process.returncode == 0, err
    assert "λ/4" in Path("copied.yaml").read_text("utf-8")
    assert not succeed("list", "--config=copied.yaml").err


def test_a_quick_solve_takes_time_although_windows_counts_none(monkeypatch):
    monkeypatch.setattr(machine, "sys", SimpleNamespace(platform="win32"))
    monkeypatch.setattr("time.thread_time", lambda: 0.015625)
    succeed("solve", "--method=random")
    assert np.all(stored("solution.h5", "seconds") > 0)


def test_a_file_is_replaced_once_its_reader_lets_go(monkeypatch):
    Path("held").write_bytes(b"old")
    with contextlib.ExitStack() as reader:
        reader.enter_context(held_open("held"))
        monkeypatch.setattr(replacing, "time", SimpleNamespace(sleep=lambda _: reader.close()))
        replacing.write_bytes(Path("held"), b"new")
    assert Path("held").read_bytes() == b"new"


def test_a_viewer_may_hold_a_figure_until_it_changes(no_pauses):
    succeed("sweep", "--set=sweeps.tiny.methods=[gd]")
    succeed("plot")
    before = Path("results/tiny.pdf").read_bytes()
    with held_open("results/tiny.pdf"):
        succeed("plot")
        outcome = run("plot", "--no-bands")
    assert outcome.code == 1
    assert "tiny.pdf: cannot be written" in outcome.err and "close the program" in outcome.err
    assert Path("results/tiny.pdf").read_bytes() == before
    assert not list(Path().rglob("*.tmp"))
    succeed("plot", "--no-bands")
    assert sorted(os.listdir("results/previous")) == ["tiny-1.pdf", "tiny-1.png"]


def test_a_reader_of_the_snapshot_never_ends_a_sweep(no_pauses):
    Path("results/.resume").mkdir(parents=True)
    Path("results/.resume/tiny.h5").write_text("an earlier snapshot")
    with held_open("results/.resume/tiny.h5"):
        assert not succeed("sweep", "--set=sweeps.tiny.methods=[gd]").err
    assert np.isfinite(stored("results/tiny.h5")).all()
    assert not succeed("export").err


def test_a_killed_runs_file_that_is_still_held_stops_nothing(no_pauses, monkeypatch):
    monkeypatch.setattr("psutil.pid_exists", lambda _: False)
    (left := Path(f".simband-{replacing._HOST}-1-0.tmp")).touch()
    with held_open(left):
        succeed(*SOLVE)
    succeed(*SOLVE)
    assert not left.exists()


@pytest.mark.parametrize(
    "line",
    [
        r'evaluation: {file: "C:\Users\me\h.npz"}',
        r'evaluation: {file: "C:\data\h.npz"}',
        r'evaluation: {file: "C:\temp\new.npz"}',
        r'evaluation: {file: "runs\best.npz"}',
        r'system: {cell: "D:\Lab"}',
        r'system: {cell: "cells\"}',
        r'sweeps: {tiny: {methods: ["lab\new.py:Rule"]}}',
    ],
)
def test_a_windows_path_in_double_quotes_is_told_the_fix(line):
    Path("my.yaml").write_text(line)
    message = refuse("describe", "--config=my.yaml")
    assert "my.yaml, line 1" in message and "use single quotes, or write a path with /" in message


@pytest.mark.parametrize("written", [r"'lab\new.npz'", r"lab\new.npz", r'"lab\\new.npz"'])
def test_the_other_ways_to_write_a_windows_path(written):
    Path("lab").mkdir()
    np.savez("lab/new.npz", channel=1e-4 * draw_channels(TINY, 2).fading)
    succeed(*SOLVE, f"--set=evaluation={{file: {written}}}")
    assert len(stored("solution.h5")) == 2


def test_a_label_may_still_hold_an_escape():
    Path("my.yaml").write_text(r'label: "A:\nours"')
    assert read_yaml(Path("my.yaml")).plain() == {"label": "A:\nours"}


@pytest.mark.parametrize("words", [["'system.layers=3'"], ["'system.power=30", "dBm'"]])
def test_single_quotes_as_cmd_passes_them_on(words):
    assert "use double quotes" in refuse("describe", "--set", *words)


def test_commands_in_the_manual_and_the_help_suit_every_shell():
    pages = [ROOT / "README.md", *ROOT.glob("docs/*.md"), *ROOT.glob("simband/**/[!.]*.py")]
    texts = [page.read_text("utf-8") for page in pages]
    texts += [succeed(command, "--help").out for command in group.commands]
    unportable = r"\b(?:simband|dask) [^`\n]*(?:&&|&$| --[a-z]+[ =]'|\\$)|\bpip install [^`\n\"]*'"
    assert [found for text in texts for found in re.findall(unportable, text, re.M)] == []


def test_a_job_from_windows_runs_on_any_system(package, monkeypatch):
    run_job, sent = pool.run_job, []

    def run_elsewhere(job):
        sent.append(pickle.dumps(job))
        arrived = pickle.loads(sent[-1])
        arrived.setup.method.code.folders = [r"Q:\far"]
        return run_job(arrived)

    np.savez("own.npz", channel=1e-4 * draw_channels(TINY, 2).fading)
    solve = ("solve", "--method", package, "--set=evaluation.file=own.npz")
    succeed(*solve, "--out=near.h5")
    monkeypatch.setattr(pool, "run_job", run_elsewhere)
    succeed(*solve, "--out=far.h5")
    assert stored("far.h5").tobytes() == stored("near.h5").tobytes()
    assert sent and not any(b"pathlib" in job for job in sent)


def test_dot_files_are_no_part_of_simband(monkeypatch):
    Path("copy/.cache").mkdir(parents=True)
    Path("copy/solve.py").write_text("STEP = 1")
    monkeypatch.setattr(provenance, "_PACKAGE", Path("copy"))
    before = provenance.numerics.__wrapped__()
    for name in "._solve.py", ".cache/solve.py":
        Path("copy", name).write_bytes(APPLE_DOUBLE)
    assert provenance.numerics.__wrapped__() == before


def test_dot_files_are_no_part_of_a_users_solver(package):
    before = Method.named(package, Path()).identity
    Path("lab/.ipynb_checkpoints").mkdir()
    for name in "._rule.py", ".ipynb_checkpoints/rule-checkpoint.py":
        Path("lab", name).write_bytes(APPLE_DOUBLE)
    assert Method.named(package, Path()).identity == before


def test_accelerate_gets_one_thread(monkeypatch):
    monkeypatch.delenv("VECLIB_MAXIMUM_THREADS", raising=False)
    succeed("--version")
    assert os.environ["VECLIB_MAXIMUM_THREADS"] == "1"


@pytest.mark.parametrize(
    ("system", "module", "operator", "is_shown"),
    [
        ("darwin", "simband.circuit.waves", "@", False),
        ("darwin", "simband.circuit.waves", "*", True),
        ("darwin", "another_program", "@", True),
        ("linux", "simband.circuit.waves", "@", True),
    ],
)
def test_only_apples_false_warnings_are_hidden(system, module, operator, is_shown, monkeypatch):
    with warnings.catch_warnings(record=True) as shown:
        warnings.simplefilter("always")
        with monkeypatch.context() as imitated:
            imitated.setattr(sys, "platform", system)
            imitated.setattr(platform, "machine", lambda: "arm64")
            runpy.run_path(threads.__file__)
        exec(f"huge {operator} huge", {"__name__": module, "huge": np.full((2, 2), 1e300)})
    assert bool(shown) == is_shown


# It notes how it is called, and makes environments that hold copies of itself.
FAKE_PYTHON = """\
#!/bin/sh
case "$1 $2" in
  -c*) exec "{real}" -S -c "import sys; sys.version_info = (3, {minor}, 0); $2" ;;
  "-m venv") rm -rf .venv; mkdir -p .venv/bin; cp "$0" .venv/bin/python; cp "$0" .venv/bin/pip ;;
  install*) [ {minor} -lt 15 ] && echo {minor} >installed ;;
esac
"""


@windows_lacks("make")
def test_make_recovers_from_a_python_that_cannot_serve():
    def make(minor):
        python = Path(f"python3.{minor}").absolute()
        python.write_text(FAKE_PYTHON.format(real=sys.executable, minor=minor))
        python.chmod(0o755)
        command = ["make", ".venv/core", f"PYTHON={python}"]
        return subprocess.run(command, capture_output=True, text=True, timeout=120)

    for name in "Makefile", "setup.cfg":
        shutil.copy(ROOT / name, name)
    too_old = make(9)
    assert too_old.returncode and "3.10 or later" in too_old.stderr
    assert not Path(".venv").exists()
    assert make(15).returncode
    assert make(12).returncode == 0 and Path("installed").read_text() == "12\n"

    Path(".venv/core").unlink()
    shutil.copy("python3.9", ".venv/bin/python")
    assert make(11).returncode == 0 and Path("installed").read_text() == "11\n"

    Path(".venv/core").unlink()
    assert make(12).returncode == 0 and Path("installed").read_text() == "11\n"
