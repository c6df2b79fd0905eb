"""What simband 0.2.0 added keeps working. That release wrote the files in data/release-0.2.0."""

import csv
import shutil
from dataclasses import replace
from pathlib import Path

import h5py
import numpy as np
import pytest
from scipy.io import loadmat
from support import ROOT, stored, succeed

import simband

SWEEPS = ["by_line", "by_link", "by_file"]
NAMES = ["gd-halving", "classic", "subcarriers_normalised", "order_over_repeats"]
NAMES += [f"classic_{name}" for name in ("layers", "models", "goals")]
NAMES += [f"{name}_vs_rate" for name in ("cells", "csi", "rician")]
FLAGS = {
    "list": "--figure",
    "plot": "--style --size --legend --no-bands --maths, --math",
    "export": "--maths [csv|mat|tex|touchstone]",
}


@pytest.fixture(autouse=True)
def released_files(empty):
    shutil.copytree(ROOT / "tests" / "data" / "release-0.2.0", empty, dirs_exist_ok=True)
    shutil.copy("every-key.yaml", "experiments.yaml")


@pytest.fixture
def system():
    cell, bands = simband.load_cell(path="cell.npz"), [simband.Band(3.5e9, 1e5, 2)]
    return simband.System(bands=bands, rows=1, columns=3, distance=5, cell=cell, csi_error=0.1)


def test_a_system_keeps_its_hash(system):
    assert system.sha256.startswith("9d76172c97b40ce39d99")
    assert simband.System().sha256.startswith("ca57f54abcfa2dda239f")
    assert system.described()["csi_error"] == 0.1


def test_a_program_that_uses_every_added_name(system):
    channels = simband.draw_channels(system, 2)
    phases = channels.random_phases(system)
    objective = simband.Objective(system, channels, precoding="none", goal="max-min")
    for point in objective.open(phases), objective.allocate(phases):
        assert point.rate == pytest.approx([1.5801818, 2.18057133], rel=1e-3)

    stack = simband.propagate(system=system, phases=phases[0], tolerance=1e-9)
    assert np.abs(stack.matrix).sum() == pytest.approx(0.00398313519775)
    assert stack.gradient(sensitivity=2 * stack.matrix.conj()).shape == (2, 3)

    settings = {"step": 0.2, "gradient": "normalised", "tolerance": 0, "design_cell": "ideal"}
    solver = simband.make_solver("du", stages=1, outer=1, goal="sum-rate", **settings)
    assert {name: getattr(solver, name) for name in settings} == settings
    training = simband.Training(epochs=1, channels=2, repeats=2, file=None)
    model = simband.train(system, solver, training, repeat=1)
    absolute = simband.Channels(channel=1e-4 * channels.fading)
    solution = simband.solve(system, model.solver, absolute)
    assert solution.states.shape == (2, 2, 3)
    scored = simband.evaluate(
        system=system,
        channels=absolute,
        phases=solution.phases,
        precoders=solution.precoders,
        precoding="wmmse",
        goal="max-min",
    )
    np.testing.assert_allclose(scored.user_rates, solution.user_rates)
    matrices = simband.propagate(system, solution.phases).matrix
    np.testing.assert_allclose(solution.effective_channel, absolute.channel @ matrices, rtol=1e-6)
    fields = "phases precoders rate evaluations seconds user_rates effective_channel states"
    again = simband.Solution(*(getattr(solution, name) for name in fields.split()))
    assert again.states is solution.states


def test_a_users_solver_sees_the_settings_and_the_grid(system):
    class Own(simband.Solver):
        def run(self, objective, phases):
            assert (self.step, self.goal, objective.system.phase_bits) == (0.3, "sum-rate", 1)
            return np.pi * (objective.open(phases).gradient() > 0)

    system = replace(system, cell="ideal", phase_bits=1)
    solution = simband.solve(system, Own(step=0.3), simband.draw_channels(system, 2))
    assert solution.evaluations.tolist() == [1, 1]


def test_every_added_flag_and_name():
    for command, flags in FLAGS.items():
        assert set(flags.split()) <= set(succeed(command, "--help").out.split())
    assert set(NAMES) <= set(succeed("list").out.split())
    assert "vary: system.layers" in succeed("list", "classic_layers").out


def test_every_key_means_what_it_meant():
    said = succeed("sweep", "--results", "new").err.splitlines()
    assert all("du.h5 was trained with other values" in line for line in said)
    for name in SWEEPS:
        new, old = (stored(f"{folder}/{name}.h5") for folder in ("new", "results"))
        np.testing.assert_allclose(new, old, rtol=1e-2)


def test_the_file_from_init_runs_its_own_sweep():
    small = "system={rows: 1, columns: 1}", "training.channels=1", "evaluation.channels=1"
    changes = (f"--set={each}" for each in (*small, "solver={stages: 1, outer: 1}"))
    succeed("sweep", "--config", "init.yaml", "--results", "new", *changes)
    assert [path.name for path in Path("new").glob("*.h5")] == ["my_power.h5"]


def test_a_new_file_has_every_dataset_and_attribute_of_the_old():
    succeed("solve", "--method", "gd", "--set", "system.cell=cell.npz", "--out", "new.h5")
    succeed("sweep", "--figure", "by_link", "--results", "new")
    for paths in ("new.h5", "solution.h5"), ("new/by_link.h5", "results/by_link.h5"):
        with h5py.File(paths[0]) as new, h5py.File(paths[1]) as old:
            assert set(old.attrs) <= set(new.attrs)
            for name in old.keys() - {"complex"}:
                assert new[name].shape == old[name].shape


def test_stored_results_plot_and_export():
    assert not succeed("plot").err and not succeed("plot", "solution.h5").err
    assert len(list(Path("results").glob("*.pdf"))) == 7
    succeed("export", "--format", "csv", "--format", "mat", "--format", "tex")
    succeed("export", "solution.h5", "du.h5")
    for name in "solution", "results/by_line":
        by_user = stored(f"{name}.h5", "user_rates")
        np.testing.assert_array_equal(loadmat(f"{name}.mat")["user_rates"], by_user)
        with open(f"{name}-users.csv", encoding="utf-8-sig") as file:
            column = [float(row["rate_mbit_s"]) for row in csv.DictReader(file)]
        np.testing.assert_array_equal(column, by_user.ravel())
    summary = np.genfromtxt("results/by_file-summary.csv", delimiter=",", names=True)
    assert {"point", "du", "du_ci", "du_worst", "du_worst_ci"} <= set(summary.dtype.names)
