"""A setting without effect is named with its reason, and a baseline's flat line is not."""

import shutil
from pathlib import Path

import numpy as np
import pytest
from support import ROOT, TINY, stored, succeed

from simband import draw_channels, load_model
from simband.arrays import digest
from simband.config.load import load_config
from simband.runs.idle_settings import idle_settings
from simband.runs.plan import plan_sweep
from simband.store.sweep_file import read_sweep

NO_SIM = "{method: random, set: {system.layers: 0}}"


@pytest.fixture(autouse=True)
def own_code(study):
    shutil.copytree(ROOT / "tests/data/ignored", study, dirs_exist_ok=True)


def sample(name, *changes):
    """What a sweep of the sample file warns of."""
    options = (f"--set={change}" for change in changes)
    return succeed("sweep", "--config=ignored.yaml", "--figure", name, *options).err


def swept(sweep):
    Path("experiments.yaml").write_text(
        Path("experiments.yaml").read_text().partition("sweeps:")[0]
        + f"solver: {{stages: 2, outer: 1}}\nsweeps:\n  s: {sweep}"
    )
    return succeed("sweep").err


def test_a_method_that_cancels_the_axis_is_sent_to_train_at():
    said = sample("cancelled")
    assert "20 m, 50 m, 100 m are the same for 'mbdu'" in said and "'train_at'" in said
    assert said.count("the same") == 1
    assert "train_at" in read_sweep(Path("results/cancelled.h5")).cautions[0]


@pytest.mark.parametrize("retrain", ["true", "false"])
def test_train_at_trains_one_model_and_tests_it_along_the_axis(retrain):
    axis = f"vary: system.distance, values: [2 m, 9 m], retrain: {retrain}"
    assert not swept(f"{{{axis}, methods: [{{method: du, train_at: {{system.distance: 2 m}}}}]}}")
    (model,) = Path("results/models").iterdir()
    assert load_model(model).configuration["system"]["distance"] == 2
    succeed("solve", "--model", model, "--set=system.distance=9")
    np.testing.assert_array_equal(stored("results/s.h5")[0, 1], stored("solution.h5"))


def test_a_misspelt_option_is_named_also_when_all_jobs_are_reused():
    for _ in range(2):
        said = sample("misspelt")
        assert "own.py:Signs does not read solver.options.muu; did you mean 'mu'?" in said
        assert "are the same for 'gd'" in said
    assert not sample("misspelt", "sweeps.misspelt.vary=solver.options.mu", "seed=1").count("same")


def test_flags_that_mean_the_same_give_the_same_rates():
    assert "the points no, off, false are the same" in sample("flags")
    climbing, *others = stored("results/flags.h5")[0]
    assert all(np.array_equal(each, others[0]) for each in others)
    assert climbing.mean() > others[0].mean()


def test_points_beside_a_null_keep_their_unit():
    sample("with_null")
    assert read_sweep(Path("results/with_null.h5")).point_labels == ["-100 dBm", "-90 dBm", "none"]


@pytest.mark.parametrize(
    ("sweep", "words"),
    [
        (
            "vary: solver.step, values: [0.1, 0.2], methods: [gd, lbfgs]",
            "lbfgs does not read solver.step",
        ),
        ("vary: training.epochs, values: [1, 2], methods: gd", "nothing is trained"),
        (
            "vary: training.decay, values: [none, linear], methods: gd-tuned",
            "not read training.decay",
        ),
        ("vary: system.ground_reflection, values: [0, 0.5], methods: gd", "no system.ground_plane"),
        (
            "vary: system.antenna_radius, values: [0.1, 0.2], methods: gd, "
            "set: {system.model: cascade}",
            "system.antenna_radius changes no result here",
        ),
        (
            "vary: seed, values: 1, lines: {vary: solver.step, values: [1, 2]}, methods: lbfgs",
            "'lbfgs, step=1' and 'lbfgs, step=2' are the same",
        ),
        (
            "vary: seed, values: 1, set: {system.rows: 3}, "
            "methods: {method: gd, set: {system.rows: 1}}",
            "system.rows has no effect on s: the method sets system.rows itself",
        ),
        (
            "vary: seed, values: 1, methods: {method: gd, train_at: {system.rows: 1}}",
            "the method is not trained",
        ),
        (
            "cases: {a: {seed: 1, solver.options.nu: 1}, b: {seed: 2}}, "
            "methods: {method: own.py:Signs, trained: false}",
            "solver.options.nu has no effect on s",
        ),
    ],
)
def test_each_kind_of_idle_setting(sweep, words):
    said = swept(f"{{{sweep}}}")
    assert words in said and said.count("Warning") == 1


@pytest.mark.parametrize(
    "sweep",
    [
        f"vary: system.layers, values: [1, 2], methods: [gd, {NO_SIM}]",
        f"vary: system.rows, values: [1, 2], methods: [gd, {NO_SIM}]",
        "vary: solver.stages, values: [1, 2], methods: [gd, random]",
        "vary: training.epochs, values: [1, 2], methods: [gd, du]",
        "vary: training.repeats, values: [1, 2], methods: du",
        "vary: system.weights, values: [[1, 2], [2, 1]], methods: gd, plots: weighted-rate",
    ],
)
def test_a_baseline_may_be_flat_and_any_effect_counts(sweep):
    assert "same" not in swept(f"{{{sweep}}}")


@pytest.mark.parametrize(
    "options",
    ["self.options['a']", "dict(self.options)", "{**self.options}", "'a' in self.options"],
)
def test_every_way_to_read_an_option_counts_even_in_training_alone(options):
    Path("reader.py").write_text(
        "import simband\nclass Reader(simband.Solver):\n  def run(self, o, p): return p\n"
        f"  def fit(self, system, channels): {options}; return {{}}"
    )
    assert (
        "options"
        not in succeed("solve", "--method=reader.py:Reader", "--set=solver.options.a=1").err
    )


def test_a_plotted_measure_that_the_swept_key_leaves_unchanged():
    shutil.copy(ROOT / "examples/goals/uplink.py", ".")
    goal = "{solver.goal: uplink.py:Uplink, solver.precoding: none}"
    axis = "vary: system.power, values: [1, 7], plots: [rate, score]"
    said = swept(f"{{{axis}, methods: random, set: {goal}}}")
    assert "system.power leaves 'score' exactly the same for 'random'" in said
    assert "'rate'" not in said


def test_a_key_that_a_sweep_sets_back_to_its_default_is_not_idle():
    assert not swept("{vary: seed, values: 1, set: {system.ground_reflection: 0.95}, methods: gd}")


def test_a_delay_spread_beside_a_file_of_fading():
    np.savez("own.npz", fading=draw_channels(TINY, 2).fading)
    spread = "--set=system.delay_spread=100 ns"
    for command in ["solve", "--method=gd"], ["sweep"], ["describe"]:
        said = succeed(*command, spread, "--set=evaluation.file=own.npz").err
        assert "system.delay_spread has no effect" in said and "own.npz" in said
    assert not succeed("solve", "--method=gd", spread, "--out=drawn.h5").err


def test_a_model_keeps_its_other_options_and_notices_an_edit():
    own = "--method=own.py:Signs"
    succeed("train", own, "--set=solver.options={climb: false, mu: 0.1}")
    assert (
        "changed" not in succeed("solve", "--model=model.h5", own, "--set=solver.options.mu=2").err
    )
    assert stored("solution.h5", "evaluations").max() == 0  # it still does not climb
    Path("own.py").write_text(Path("own.py").read_text("utf-8").replace("(4", "(5"), "utf-8")
    assert "own.py:Signs has changed since" in succeed("solve", "--model=model.h5", own).err


def test_the_built_in_sweeps_have_no_idle_setting():
    """Their points and methods are judged on the committed results."""
    config = load_config(ROOT / "experiments.yaml")
    for path in (ROOT / "results").rglob("*.h5"):
        if "models" in path.parts or any(part.startswith(".") for part in path.parts[-3:]):
            continue
        result = read_sweep(path)
        plan = plan_sweep(config, config.sweep(result.name))
        assert not idle_settings(plan)
        if result.methods == tuple(method.name for method in plan.sweep.methods):
            assert not idle_settings(plan, lambda at, _, rate=result.rate: digest(rate[at]))


@pytest.mark.parametrize(
    ("key", "value", "beside"),
    [
        ("system.layer_gap", 0.7, "system.layers=1"),
        ("system.antenna_pitch", 0.9, "system.antennas=1"),
        ("system.impedance", 75, "system.model=cascade"),
        ("solver.stages", 9, "seed=1"),
        *(
            (f"system.{name}", value, "system.layers=0")
            for name, value in {"rows": 4, "columns": 4, "pitch": 0.4, "depth": 3}.items()
        ),
        ("system.cell", "delay-line", "system.layers=0"),
        ("system.phase_bits", 1, "system.layers=0"),
        ("system.insertion_loss_db", 1, "system.layers=0"),
    ],
)
def test_a_key_that_is_called_idle_changes_no_rate(key, value, beside):
    solve = ("solve", "--method=random", f"--set={beside}")
    succeed(*solve, "--out=without.h5")
    assert f"{key} has no effect" in succeed(*solve, f"--set={key}={value}").err
    np.testing.assert_allclose(stored("solution.h5"), stored("without.h5"), rtol=1e-9)
