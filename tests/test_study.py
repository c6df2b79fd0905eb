"""`load_config` and `sweep`: the commands' own path, with objects in place of names."""

import functools
import importlib
import pickle
import signal
import subprocess
import sys
import warnings
from dataclasses import dataclass
from pathlib import Path

import cloudpickle
import numpy as np
import pytest
import threadpoolctl
import yaml
from support import ROOT, TINY, TINY_YAML, stored, succeed

import simband
from simband.errors import SimbandWarning

pytestmark = [pytest.mark.usefixtures("study"), pytest.mark.filterwarnings("ignore:.*held some")]
SETTINGS = {key: value for key, value in yaml.safe_load(TINY_YAML).items() if key != "sweeps"}
TURN = """\
import simband
BY = 1
class Turn(simband.Solver):
    more = 0
    def run(self, objective, phases):
        return phases + BY + self.more
"""


def swept(*methods, **keys):
    mine = {"vary": "seed", "values": [0], "methods": methods, **keys}
    return simband.sweep({**SETTINGS, "sweeps": {"mine": mine}}, workers=1)


def turned(by):
    channels = simband.draw_channels(TINY, 6)
    return simband.evaluate(TINY, channels, channels.random_phases(TINY) + by).rate


def kept_jobs():
    return len(list(Path("results/.resume/jobs").iterdir()))


def test_a_mapping_takes_what_yaml_does_and_numpys_numbers_too():
    text = "preset: mimo\nsystem: {power: 1e-3, pitch: λ/2, weights: [0, 1, 2, 3], rows: 3}"
    Path("my.yaml").write_text(text, "utf-8")
    system = {"power": 1e-3, "pitch": "λ/2", "weights": np.arange(4), "rows": np.int64(3)}
    study = simband.load_config({"preset": "mimo", "system": system})
    assert study.system == simband.load_config("my.yaml").system
    assert study.solver("MBDU").stages == 10
    assert simband.load_config().system == TINY != simband.load_config({}).system
    assert simband.load_config({"system": TINY.described()}).system == TINY


@pytest.mark.parametrize(
    ("config", "words"),
    [
        ({"system": {"power": "3 GHz"}}, "system.power: 'GHz' is the wrong unit"),
        ({"system": {"layer": 3}}, "system.layer: unknown key"),
        ({"system": {"layers": True}}, "system.layers: 'True' is not"),
        ({"system": {"layers": int}}, "system.layers: 'int' is not"),
        ({"solver": {"precoding": int}}, "solver.precoding: builtins:int: is not a precoder"),
        ({"solver": {"options": {"f": np.sign}}}, "solver.options: cannot hold"),
        ({"solver": {"goal": dict}}, "solver.goal: .* is not a goal"),
        ({"evaluation": {"measures": [lambda *_: 0]}}, "evaluation.measures: .* use def"),
        ({"sweeps": {"a": {"methods": [simband.Solver()]}}}, "sweeps.a.methods.0: .* class"),
        (["system"], "a path or a mapping"),
    ],
)
def test_an_error_has_the_keys_path(config, words):
    with pytest.raises(simband.InputError, match=words):
        simband.load_config(config)


def test_python_and_the_command_share_their_jobs():
    results = simband.sweep(yaml.safe_load(TINY_YAML), "tiny", workers=1)
    assert "(0 jobs computed" in succeed("sweep").out
    assert results["rate"].tobytes() == stored("results/tiny.h5").tobytes()
    with pytest.raises(simband.InputError, match="give one of: T_vs_rate"):
        simband.sweep({}, "paper")


def test_a_class_without_a_file_is_reused_until_it_changes():
    for by, jobs in (1, 4), (1, 4), (2, 6):
        names = {"__name__": "__main__"}
        exec(TURN.replace("BY = 1", f"BY = {by}"), names)
        results = swept("random", names["Turn"], values=[0, 1])
        assert list(results.methods) == ["random", "Turn"]
        np.testing.assert_allclose(results["rate"][1, 0], turned(by), rtol=1e-6)
        assert kept_jobs() == jobs


def test_a_study_can_be_pickled_and_a_partial_is_a_measure():
    def scaled(factor, system, channels, solution):
        return factor * solution.rate

    mine = {"vary": "seed", "values": [0], "methods": ["random"]}
    evaluation = {"channels": 2, "measures": [functools.partial(scaled, 3)]}
    study = simband.load_config({**SETTINGS, "evaluation": evaluation, "sweeps": {"mine": mine}})
    results = simband.sweep(pickle.loads(cloudpickle.dumps(study)), workers=1)
    np.testing.assert_array_equal(results["scaled"], 3 * results["rate"])
    assert pickle.loads(pickle.dumps(simband.load_config())).solver("gd").stages == 6


@pytest.mark.parametrize("edit", ["on disk", "a constant", "a member", "a function"])
def test_an_imported_class_runs_as_it_is_now(study, monkeypatch, edit):
    Path("turning.py").write_text(TURN)
    monkeypatch.syspath_prepend(study)
    module = importlib.import_module("turning")
    del sys.modules["turning"]  # so that it is gone after the test
    with monkeypatch.context() as patch:
        patch.setitem(sys.modules, "turning", module)
        with warnings.catch_warnings():
            warnings.filterwarnings("error", ".*not kept")
            swept(module.Turn)
            swept("turning:Turn")
        assert kept_jobs() == 1
        edits = {
            "on disk": lambda: Path("turning.py").write_text(TURN.replace("+ BY", "- BY")),
            "a constant": lambda: setattr(module, "BY", 2),
            "a member": lambda: setattr(module.Turn, "more", 1),
            "a function": lambda: setattr(module.Turn, "run", lambda self, _, phases: phases + 2),
        }
        edits[edit]()
        rates = swept(module.Turn)["rate"]
    np.testing.assert_allclose(rates[0, 0], turned(1 if edit == "on disk" else 2), rtol=1e-6)


def test_goals_and_measures_as_objects():
    @dataclass
    class Scaled(simband.Goal):
        factor: float

        def value(self, outcome):
            return self.factor * outcome.user_rates.sum()

    def halved(system, channels, solution):
        return solution.rate / 2

    rows = [
        {"method": "random", "name": f"by {factor}", "set": {"solver.goal": Scaled(factor)}}
        for factor in (2, 3)
    ]
    changes = {"solver.precoding": "none", "evaluation.measures": [halved]}
    rate = swept(*rows, set=changes)["rate"]
    np.testing.assert_allclose(stored("results/mine.h5", "score"), rate * [[[2]], [[3]]])
    np.testing.assert_array_equal(stored("results/mine.h5", "measures/halved"), rate / 2)


def test_an_interrupt_keeps_the_finished_jobs_and_nothing_stays_changed():
    class Interrupted(simband.Solver):
        def run(self, objective, phases):
            if self.start == "auto":  # and not the probe
                raise KeyboardInterrupt
            return phases

    def state():
        threads = [pool["num_threads"] for pool in threadpoolctl.threadpool_info()]
        return threads, signal.getsignal(signal.SIGINT), list(warnings.filters), list(sys.path)

    turned(0)  # it loads every BLAS
    with threadpoolctl.threadpool_limits(2):
        before = state()
        with pytest.raises(KeyboardInterrupt):
            swept("gd", Interrupted)
        assert state() == before
    assert kept_jobs() == 1


def test_a_script_without_a_guard_runs_once_and_has_workers():
    mine = '{"vary": "seed", "values": [0, 1], "methods": ["gd", Turn]}'
    call = f'simband.sweep({{**{SETTINGS}, "sweeps": {{"mine": {mine}}}}}, workers=2)'
    Path("script.py").write_text(f"{TURN}print('started')\n{call}")
    done = subprocess.run(
        [sys.executable, "script.py"], capture_output=True, text=True, timeout=120
    )
    assert (done.returncode, done.stdout.split()) == (0, ["started"]), done.stderr
    assert not done.stderr and kept_jobs() == 4
    np.testing.assert_allclose(stored("results/mine.h5")[1, 0], turned(1), rtol=1e-6)


def test_the_example_notebook_in_a_real_kernel(study, monkeypatch):
    monkeypatch.delenv("MPLBACKEND")  # so that the kernel draws into the notebook
    nbclient = pytest.importorskip("nbclient", exc_type=ImportError)  # Wine 8 cannot load it
    notebook = pytest.importorskip("nbformat").read(ROOT / "examples/notebook.ipynb", as_version=4)
    nbclient.NotebookClient(
        notebook, timeout=300, resources={"metadata": {"path": study}}
    ).execute()
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", ())]
    said = "".join(output.get("text", "") for output in outputs)
    assert "jobs/s" in said and "Warning" not in said
    shown = [kind for output in outputs for kind in output.get("data", {})]
    assert "text/html" in shown and "image/png" in shown
    assert Path("restyled.pdf").exists()


def test_a_mapping_takes_a_system_and_values_from_a_generator():
    system = simband.System(
        rows=2, columns=2, cell="delay-line", placement={"distance": [2, 9]}, targets={"azimuth": 9}
    )
    assert simband.load_config({"system": system}).system == system
    mine = {"vary": "seed", "values": (2 * each for each in range(2)), "methods": ["random"]}
    with warnings.catch_warnings():
        warnings.simplefilter("error", SimbandWarning)
        results = simband.sweep({**SETTINGS, "system": TINY, "sweeps": {"mine": mine}}, workers=1)
    assert list(results.points) == [0, 2]
    np.testing.assert_array_equal(results["rate"][0, 0], turned(0))
