"""Real processes and real signals."""

import contextlib
import multiprocessing
import os
import signal
import socket
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import psutil
import pytest
from platform_support import WINDOWS, press_ctrl_c, windows_lacks
from support import TINY, refuse, start, stored, succeed, wait_until

from simband import draw_channels
from simband.config.setup import Setup
from simband.runs.job import SolveJob
from simband.runs.workers import Workers

# At the second point, it notes its process and waits for as long as the test holds it there.
# A probe, which has a random start, passes.
GATED = """\
import os, pathlib, time
import simband

class Gated(simband.Solver):
    def run(self, objective, phases):
        gate = pathlib.Path({gate!r})
        while self.stages == 2 and self.start == 'auto' and gate.exists():
            gate.with_name(f"waiting-{{os.getpid()}}").touch()
            time.sleep(0.02)
        return phases + 0.1 * self.stages * objective.at(phases).gradient()
"""
SWEEP = (
    "sweep",
    "--set=sweeps.tiny.methods=[gd, gated.py:Gated, mbdu]",
    "--set=evaluation.channels=40",
)


@pytest.fixture
def unbroken(study):
    """The rates of an undisturbed run. Afterwards the gate is shut."""
    Path("gated.py").write_text(GATED.format(gate=str(study / "gate")))
    succeed(*SWEEP, "--results", "unbroken")
    Path("gate").touch()
    yield stored("unbroken/tiny.h5")
    (study / "gate").unlink(missing_ok=True)


def held_process():
    wait_until(lambda: list(Path().glob("waiting-*")))
    return int(next(Path().glob("waiting-*")).name.partition("-")[2])


def is_running(process):
    with contextlib.suppress(psutil.NoSuchProcess):
        return process.status() != psutil.STATUS_ZOMBIE
    return False


def kill_group(process):
    os.killpg(process.pid, signal.SIGKILL)


def assert_finishes_like(process, unbroken):
    _, err = process.communicate(timeout=120)
    assert process.returncode == 0, err
    assert stored("results/tiny.h5").tobytes() == unbroken.tobytes()


@pytest.mark.parametrize(
    ("stop", "workers", "code"),
    [
        (press_ctrl_c, 2, 130),
        (press_ctrl_c, 1, 130),
        pytest.param(subprocess.Popen.terminate, 2, 143, marks=windows_lacks("SIGTERM")),
        (subprocess.Popen.kill, 2, 1 if WINDOWS else -9),
        pytest.param(kill_group, 2, -9, marks=windows_lacks("signals to a group")),
    ],
)
def test_a_stopped_run_resumes_to_the_same_bits(unbroken, stop, workers, code):
    process = start(*SWEEP, "--workers", workers)
    held_process()
    wait_until(Path("results/.resume/tiny.h5").exists)
    children = psutil.Process(process.pid).children(recursive=True)
    stop(process)
    _, err = process.communicate(timeout=60)
    assert process.returncode == code
    assert "Traceback" not in err
    wait_until(lambda: not any(map(is_running, children)), 20)
    assert not Path("results/tiny.h5").exists()

    Path("gate").unlink()
    assert ", 0 reused" not in succeed(*SWEEP).out
    assert stored("results/tiny.h5").tobytes() == unbroken.tobytes()
    assert not list(Path("results").rglob("*.tmp"))


def test_ctrl_c_while_the_workers_start(unbroken):
    process = start(*SWEEP, "--workers", 2)
    wait_until(lambda: len(psutil.Process(process.pid).children()) >= 2 + WINDOWS)  # its console
    press_ctrl_c(process)
    if WINDOWS:  # it drops a Ctrl-C in the instant of a spawn, so press again
        wait_until(lambda: press_ctrl_c(process) or process.poll() is not None)
    _, err = process.communicate(timeout=60)
    assert (process.returncode, err.count("\n")) == (130, 1), err


# The signal comes when a worker exists but has not yet been told what to do. Any thread may
# receive a signal, so one stands by.
SIGNALS_ITSELF = """\
import os, threading, time
from loky.backend import fork_exec as module
from simband.cli import main

spawn = module.fork_exec

def spawn_and_signal(arguments, *others, **named):
    process = spawn(arguments, *others, **named)
    if "--process-name" in arguments:
        os.kill({target}, {number:d})
        time.sleep(0.2)
    return process

module.fork_exec = spawn_and_signal
threading.Thread(target=time.sleep, args=(100,), daemon=True).start()
main()
"""


@windows_lacks("signals to one process or to a group")
@pytest.mark.parametrize("target", ["0", "os.getpid()"], ids=["group", "parent"])
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_while_a_worker_is_half_made(study, number, target):
    program = SIGNALS_ITSELF.format(number=number, target=target)
    done = subprocess.run(
        [sys.executable, "-c", program, "sweep", "--workers=2"],
        capture_output=True,
        text=True,
        start_new_session=True,
        timeout=120,
    )
    assert (done.returncode, done.stderr.count("\n")) == (128 + number, 1), done.stderr


def test_a_dead_worker_is_replaced_and_plotting_works_meanwhile(unbroken):
    process = start(*SWEEP, "--workers", 2)
    worker = held_process()
    wait_until(Path("results/.resume/tiny.h5").exists)
    succeed("plot")
    assert "Unfinished" in Path("results/README.md").read_text("utf-8")
    psutil.Process(worker).kill()
    Path("gate").unlink()
    assert_finishes_like(process, unbroken)


def test_a_job_that_always_kills_its_worker_fails_the_run(study):
    Path("fatal.py").write_text(
        "import os, simband\nclass Fatal(simband.Solver):\n  def run(*_): os._exit(1)"
    )
    process = start("sweep", "--set=sweeps.tiny.methods=[fatal.py:Fatal]", "--workers", 2)
    _, err = process.communicate(timeout=120)
    assert process.returncode == 1
    assert "workers keep dying" in err and "Traceback" not in err


def test_two_runs_in_one_folder(unbroken):
    processes = [start(*SWEEP, "--workers", 1, "--seed", seed) for seed in (0, 1)]
    wait_until(lambda: len(list(Path().glob("waiting-*"))) == 2)
    Path("gate").unlink()
    for process in processes:
        process.communicate(timeout=120)
        assert process.returncode == 0
    both = [stored(f"results/{name}.h5") for name in ("tiny", "previous/tiny-1")]
    assert sorted(np.array_equal(rates, unbroken) for rates in both) == [False, True]
    assert np.isfinite(both).all()


@windows_lacks("ulimit")
@pytest.mark.parametrize("command", [("sweep",), ("solve", "--method", "gd")])
def test_a_disk_that_takes_no_more(study, command):
    import resource

    succeed(*command)
    path = Path("results/tiny.h5" if command == ("sweep",) else "solution.h5")
    before = path.read_bytes()

    def limit_files():
        resource.setrlimit(resource.RLIMIT_FSIZE, (3000, 3000))

    process = start(*command, "--seed", 1, "--workers", 1, preexec_fn=limit_files)
    _, err = process.communicate(timeout=120)
    assert (process.returncode, err.count("\n")) == (1, 1), err
    assert "cannot be written (File too large)" in err
    assert path.read_bytes() == before
    assert not list(Path().rglob("*.tmp"))
    succeed(*command, "--seed", 1)
    resumed = stored(path)
    succeed(*command, "--seed", 1, "--results" if command == ("sweep",) else "--out", "fresh")
    assert (
        resumed.tobytes() == stored("fresh/tiny.h5" if command == ("sweep",) else "fresh").tobytes()
    )


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


WITHOUT_SIMBAND = """\
import sys
from dask.__main__ import main

class Absent:
    def find_spec(name, *_):
        if name == "simband":
            raise ModuleNotFoundError("No module named 'simband'", name=name)

sys.meta_path.insert(0, Absent)
main()
"""


@pytest.fixture
def cluster(tmp_path_factory, request):
    """A scheduler and two workers on the loopback address, in a folder of their own."""
    port, elsewhere = free_port(), tmp_path_factory.mktemp("cluster")
    address, lacking = f"tcp://127.0.0.1:{port}", getattr(request, "param", None)
    common = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    worker = ["worker", address, "--no-nanny", "--nthreads", "2"]
    processes = [
        subprocess.Popen(
            [
                sys.executable,
                *(("-c", WITHOUT_SIMBAND) if role[0] == lacking else ("-m", "dask")),
                *role,
                *common,
            ],
            cwd=elsewhere,
            stderr=subprocess.DEVNULL,
            env={**os.environ, "OPENBLAS_NUM_THREADS": "2"},
        )
        for role in (["scheduler", "--port", str(port)], worker, worker)
    ]

    def is_listening():
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", port)) == 0

    try:
        wait_until(is_listening)
        yield address, processes
    finally:
        for process in processes:
            process.kill()
            process.wait()
    assert not list(elsewhere.rglob("*.h5"))


def test_a_cluster_gives_the_same_bits_even_if_a_worker_is_killed(unbroken, cluster):
    address, _ = cluster
    process = start(*SWEEP, "--scheduler", address)
    worker = held_process()
    Path("gated.py").unlink()  # workers get the code from the client, not from a disk
    psutil.Process(worker).kill()
    Path("gate").unlink()
    assert_finishes_like(process, unbroken)

    for seed, section in enumerate(["training", "evaluation"]):
        np.savez(f"{section}.npz", channel=1e-4 * draw_channels(TINY, 3, seed=seed).fading)
    own = ["--set=training.file=training.npz", "--set=evaluation.file=evaluation.npz"]
    for name, where in ("far", [*own, "--scheduler", address]), ("near", own):
        succeed("train", "--out", f"{name}-model.h5", *where)
        succeed("solve", "--model", f"{name}-model.h5", "--out", f"{name}.h5", *where)
    assert stored("far.h5", "phases").tobytes() == stored("near.h5", "phases").tobytes()


def test_a_scheduler_that_dies_fails_the_run(unbroken, cluster):
    address, (scheduler, *_) = cluster
    process = start(*SWEEP, "--scheduler", address)
    held_process()
    scheduler.kill()
    _, err = process.communicate(timeout=120)
    assert process.returncode == 1
    assert "lost the scheduler" in err and "Traceback" not in err


def test_a_run_whose_workers_have_all_gone_stops_and_resumes(unbroken, cluster):
    address, (_, *workers) = cluster
    process = start(*SWEEP, "--scheduler", address, "--worker-timeout", 0.01)
    held_process()
    wait_until(lambda: list(Path("results/.resume/jobs").glob("*.npz")))
    for worker in workers:
        worker.kill()
    _, err = process.communicate(timeout=120)
    assert process.returncode == 1
    assert "gone for 0.01 min" in err and "same command again" in err and "Traceback" not in err
    Path("gate").unlink()
    assert ", 0 reused" not in succeed(*SWEEP).out
    assert stored("results/tiny.h5").tobytes() == unbroken.tobytes()


def test_an_unreachable_scheduler(study):
    address = f"tcp://127.0.0.1:{free_port()}"
    assert f"no Dask scheduler answers at '{address}'" in refuse("sweep", "--scheduler", address)


@pytest.mark.parametrize("command", ["solve", "train"])
def test_ctrl_c_gets_through_code_that_swallows_it(study, command):
    Path("deaf.py").write_text(
        "import pathlib, time, simband\nclass Deaf(simband.Solver):\n  def run(*_):\n"
        "    try: pathlib.Path('waiting-0').touch(); time.sleep(100)\n"
        "    except BaseException: pass\n"
        "    while True: time.sleep(0.01)"
    )
    process = start(command, "--method", "deaf.py:Deaf", "--workers", 1)
    held_process()
    press_ctrl_c(process)
    _, err = process.communicate(timeout=60)
    assert process.returncode == 130 and "sweep" not in err
    assert not Path("solution.h5").exists() and not list(Path().glob(".*.tmp"))


def test_a_signal_ends_a_run_whose_cleaning_up_is_stuck(study):
    Path("stuck.py").write_text(
        "import pathlib, time, simband\nclass Stuck(simband.Solver):\n  def run(*_):\n"
        "    try: pathlib.Path('waiting-0').touch(); time.sleep(100)\n"
        "    finally: time.sleep(100)"
    )
    process = start("solve", "--method", "stuck.py:Stuck", "--workers", 1)
    held_process()
    (press_ctrl_c if WINDOWS else subprocess.Popen.terminate)(process)
    assert process.wait(60) == (130 if WINDOWS else 143)


@pytest.mark.parametrize("cluster", ["worker"], indirect=True)
def test_a_worker_that_lacks_simband(study, cluster):
    process = start("sweep", "--scheduler", cluster[0])
    _, err = process.communicate(timeout=120)
    assert process.returncode == 1
    assert "Error: a worker of tcp://127.0.0.1" in err and "lacks simband" in err


@pytest.mark.parametrize("cluster", ["scheduler"], indirect=True)
def test_the_scheduler_needs_no_simband(study, cluster):
    assert "6 jobs computed" in succeed("sweep", "--scheduler", cluster[0]).out


def test_files_with_the_names_of_pythons_modules_do_not_kill_the_workers(study):
    for name in "signal", "select", "random":
        Path(f"{name}.py").write_text("raise SystemExit('the wrong module')")
    Path("mine.py").write_text("def f(system, channels, solution): return solution.rate")
    program = "import sys; del sys.path[0]; from simband.cli import main; main()"  # as installed
    arguments = "sweep", "--workers=2", "--set=evaluation.measures=mine.py:f"
    done = subprocess.run(
        [sys.executable, "-c", program, *arguments], capture_output=True, text=True, timeout=120
    )
    assert (done.returncode, done.stderr) == (0, "")


def test_a_pool_ends_only_its_own_processes():
    bystander = multiprocessing.get_context("spawn").Process(target=time.sleep, args=(100,))
    bystander.start()
    try:
        with Workers(2).open(1) as pool:
            pool.submit(SolveJob(Setup(), 0, 1)).result(120)
        assert multiprocessing.active_children() == [bystander]
    finally:
        bystander.kill()


def test_a_pool_works_in_any_thread_and_leaves_the_handlers_as_they_were():
    def solve():
        with Workers(2).open(1) as pool:
            pool.submit(SolveJob(Setup(), 0, 1)).result(120)

    before = signal.getsignal(signal.SIGINT)
    solve()
    assert signal.getsignal(signal.SIGINT) is before
    with ThreadPoolExecutor(1) as thread:
        thread.submit(solve).result()
