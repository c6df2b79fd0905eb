"""What worked with simband 0.1.0 keeps working. That release wrote the files in data/release."""

import json
import shutil
from pathlib import Path

import h5py
import numpy as np
import pytest
from scipy.io import loadmat
from support import ROOT, coupling_arrays, refuse, stored, succeed

import simband

DATA = ROOT / "tests" / "data"
METHODS = ["gd", "du", "mbdu", "mbdu-steps", "mbdu-momentum", "random", "gd-tuned"]
METHODS += ["gd-backtracking", "lbfgs", "phasor"]
SWEEPS = [f"{name}_vs_rate" for name in ("T", "I", "subcarriers", "budget", "users", "layers")]
SWEEPS += [f"{name}_vs_rate" for name in ("atoms", "power", "bits", "pitch", "coupling", "bands")]
SWEEPS += ["all_methods", "transfer"]
CONFIGURED = "--config --set --seed"
FLAGS = {
    "init": "",
    "list": CONFIGURED,
    "describe": CONFIGURED,
    "train": f"{CONFIGURED} --method --stages --outer --channels --out --workers --scheduler",
    "solve": f"{CONFIGURED} --method --model --stages --outer --channels --out --workers "
    "--scheduler",
    "sweep": f"{CONFIGURED} --figure --results --workers --scheduler",
    "plot": "--figure --results --sample",
    "export": f"{CONFIGURED} --figure --results --format --out",
}
ZERO_FORCING = "--set", "solver.precoding=zero-forcing"


def assert_kept_unless_wrong(new, old, nulled, rtol):
    """That release's WMMSE could end behind zero-forcing. Only those rates may have risen."""
    new, old, nulled = map(stored, (new, old, nulled))
    was_wrong = old < nulled
    np.testing.assert_allclose(new[~was_wrong], old[~was_wrong], rtol=rtol)
    assert np.all(new >= nulled * (1 - 1e-9))


@pytest.fixture(autouse=True)
def released_files(empty):
    shutil.copytree(DATA / "release", empty, dirs_exist_ok=True)
    shutil.copytree(DATA / "format-1", "format-1")
    shutil.copy("every-key.yaml", "experiments.yaml")


def test_a_program_that_uses_every_public_name():
    bands = [simband.Band(3.5e9, 120e3, 2), simband.Band(frequency=7e9, subcarrier_width=1e6)]
    system = simband.System(bands=bands, rows=1, columns=2, distance=5)
    assert (system.atoms, system.subcarriers) == (2, 6)
    assert system.frequencies.shape == system.widths.shape == system.noise.shape == (6,)
    assert system.wavelength == pytest.approx(0.085655, rel=1e-5)

    drawn = simband.draw_channels(system, 2, seed=1, stream="training", first=3)
    phases = drawn.random_phases(system)
    np.savez("own.npz", fading=drawn.fading, phases=phases, **coupling_arrays(system))
    channels = simband.load_channels("own.npz", system, seed=1)
    np.testing.assert_array_equal(channels.fading, simband.Channels(drawn.fading, phases).fading)
    assert len(simband.Channels(fading=drawn.fading, phases=None)) == 2
    table = simband.load_coupling("own.npz", atoms=2, antennas=2)
    tabulated = simband.System(bands=bands, rows=1, columns=2, distance=5, coupling=table)

    objective = simband.Objective(
        system=tabulated, fading=drawn.fading[0], precoding="water-filling", tolerance=0
    )
    point, weights = objective.allocate(phases[0]), np.array([1.0, 2.0])
    assert point.rate == pytest.approx(20.4577813, rel=1e-6)
    assert point.band_rates.sum() == pytest.approx(objective.at(phases[0].ravel()).rate)
    np.testing.assert_allclose(point.band_gradients, -point.band_phasors.imag)
    np.testing.assert_allclose(point.gradient(band_weights=None), point.band_gradients.sum(axis=0))
    assert point.hessian_product(phases[1], band_weights=weights).shape == (2, 2)
    assert objective.loss(phases[0])[0] == pytest.approx(-point.rate, rel=1e-4)
    assert (objective.evaluations, objective.system) == (1, tabulated)
    assert simband.check_gradient(objective, phases[0], seed=1) < 1e-6

    epochs = []
    model = simband.train(
        system=system,
        solver=simband.make_solver("mbdu", stages=2, outer=1),
        training=simband.Training(epochs=2),
        channels=channels,
        seed=1,
        on_epoch=epochs.append,
    )
    assert isinstance(model, simband.Model) and isinstance(model.solver, simband.Solver)
    assert (model.learning_curve.tolist(), model.skipped) == (epochs, 0)
    assert model.configuration["seed"] == 1
    simband.save_model(path="m.h5", model=model)
    solver = simband.load_model(path="m.h5", solver_type=None).solver
    solution = simband.solve(system=system, solver=solver, channels=channels)
    assert solution.rate == pytest.approx([27.4168744, 28.2588177], rel=3e-3)
    fields = "phases", "precoders", "rate", "evaluations", "seconds"
    assert simband.Solution(*(getattr(solution, name) for name in fields)).rate is solution.rate
    assert issubclass(simband.InputError, ValueError) and issubclass(simband.RunError, RuntimeError)


@pytest.mark.parametrize("command", FLAGS)
def test_every_flag(command):
    assert set(FLAGS[command].split()) <= set(succeed(command, "--help").out.split())


@pytest.mark.parametrize("config", ["every-key.yaml", "init.yaml"])
def test_every_name_of_a_method_sweep_or_group(config):
    listed = succeed("list", "--config", config).out.split()
    assert {*METHODS, *SWEEPS, "paper", "extras", "design"} <= set(listed)


@pytest.mark.parametrize(
    "choice",
    [
        *(f"system.model={name}" for name in ("circuit", "one-way", "cascade")),
        *(f"solver.precoding={name}" for name in ("water-filling", "water-filling-literal")),
        *("solver.start=auto", "solver.start=prepared", "solver.rounding=refined"),
        "training={backprop: full, step_scale: linear, decay: none}",
    ],
)
def test_every_choice(choice):
    succeed("solve", "--method", "du", "--set", choice, "--out", "new.h5")
    assert np.all(stored("new.h5") > 0)


def test_every_key_means_what_it_meant():
    assert not succeed("sweep", "--results", "new").err
    np.testing.assert_allclose(stored("new/by_value.h5"), stored("results/by_value.h5"), rtol=1e-2)
    succeed("sweep", "--figure", "by_case", "--results", "nulled", *ZERO_FORCING)
    assert_kept_unless_wrong("new/by_case.h5", "results/by_case.h5", "nulled/by_case.h5", 1e-2)


def test_an_unchanged_file_from_init_runs_the_papers_sweeps():
    small = "system={rows: 1, columns: 1}", "training.epochs=0", "evaluation.channels=1"
    succeed("sweep", "--config", "init.yaml", "--results", "new", *(f"--set={s}" for s in small))
    assert {path.stem for path in Path("new").glob("*.h5")} == {
        *SWEEPS[:3],
        "subcarriers_normalised",
    }


def test_stored_models_give_the_same_rates_without_a_warning():
    assert not succeed("solve", "--model", "phasor.h5", "--out", "new.h5").err
    np.testing.assert_allclose(stored("new.h5")[::2], stored("solution.h5")[::2], rtol=1e-6)
    # That release's WMMSE ended behind zero-forcing on this channel.
    assert 1 < stored("new.h5")[1] / stored("solution.h5")[1] < 1.001
    assert not succeed("solve", "--model", "own.h5", "--method", "own.py:Own", "--out", "o.h5").err


def test_stored_results_plot_and_export():
    files = ["solution.h5", "phasor.h5", *map(str, Path("format-1").glob("*.h5"))]
    assert not succeed("plot").err and not succeed("plot", *files).err
    assert len(list(Path("results").glob("*.pdf"))) == 6
    assert "A claim." in Path("results/README.md").read_text("utf-8")
    succeed("export")
    succeed("export", "own.h5", *files)
    for name in "solution", "results/by_value", "format-1/sweep", "format-1/solution":
        rate = stored(f"{name}.h5")
        np.testing.assert_array_equal(loadmat(f"{name}.mat")["rate"].ravel(), rate.ravel())
        column = np.genfromtxt(f"{name}.csv", delimiter=",", names=True)["rate_mbit_s"]
        np.testing.assert_array_equal(column, rate.ravel())
    assert loadmat("own.mat")["step"] == stored("own.h5", "parameters/step")


@pytest.mark.parametrize(
    ("path", "attribute", "add"),
    [
        ("phasor.h5", "configuration", lambda data: data["solver"].update(later=1)),
        ("phasor.h5", "configuration", lambda data: data["system"].update(later=1)),
        ("phasor.h5", "configuration", lambda data: data["solver"].update(precoding="later")),
        ("solution.h5", "configuration", lambda data: data["system"]["bands"][0].update(later=1)),
        ("results/by_value.h5", "sweep", lambda data: data["claims"][0].update(later=1)),
        ("results/by_value.h5", "sweep", lambda data: data["plots"].append("later")),
    ],
)
def test_a_file_with_keys_from_a_later_version_is_called_newer(path, attribute, add):
    with h5py.File(path, "a") as file:
        data = json.loads(file.attrs[attribute])
        add(data)
        file.attrs[attribute] = json.dumps(data)
    message = refuse("plot", path)
    assert "newer" in message and "later" in message and "damaged" not in message
