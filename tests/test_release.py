"""What worked with a release keeps working. Each release wrote the files in its folder of data/.

A new release is a row of `RELEASES`, its folder, and a program on the names that it added.
"""

import csv
import json
import runpy
import shutil
from dataclasses import dataclass, replace
from pathlib import Path

import h5py
import numpy as np
import pytest
from scipy.io import loadmat
from support import ROOT, coupling_arrays, refuse, stored, succeed

import simband

DATA = ROOT / "tests" / "data"


@dataclass(frozen=True, kw_only=True)
class Release:
    """What one release added, and what it left in its folder."""

    folder: str
    flags: dict[str, str]  # by command
    names: str  # of methods, sweeps and groups
    choices: tuple[str, ...]  # each is one --set
    init_sweeps: dict[str, str]  # by file from `simband init`: the sweeps that it runs
    init_changes: tuple[str, ...]  # which make those sweeps quick
    solved_with: tuple[str, ...]  # arguments that give a solution like the stored one
    sweep: str  # a stored one that is quick to compute
    other_files: tuple[str, ...]  # its solution and its models
    figures: int  # of its stored sweeps


CONFIGURED = "--config --set --seed"
WORKERS = "--workers --scheduler"
RELEASES = {
    "0.1.0": Release(
        folder="release",
        flags={
            "init": "",
            "list": CONFIGURED,
            "describe": CONFIGURED,
            "train": f"{CONFIGURED} {WORKERS} --method --stages --outer --channels --out",
            "solve": f"{CONFIGURED} {WORKERS} --method --model --stages --outer --channels --out",
            "sweep": f"{CONFIGURED} {WORKERS} --figure --results",
            "plot": "--figure --results --sample",
            "export": f"{CONFIGURED} --figure --results --format --out",
        },
        names="""
            gd du mbdu mbdu-steps mbdu-momentum random gd-tuned gd-backtracking lbfgs phasor
            T_vs_rate I_vs_rate subcarriers_vs_rate budget_vs_rate users_vs_rate layers_vs_rate
            atoms_vs_rate power_vs_rate bits_vs_rate pitch_vs_rate coupling_vs_rate bands_vs_rate
            all_methods transfer paper extras design
        """,
        choices=(
            *(f"system.model={name}" for name in ("circuit", "one-way", "cascade")),
            *(f"solver.precoding={name}" for name in ("water-filling", "water-filling-literal")),
            *("solver.start=auto", "solver.start=prepared", "solver.rounding=refined"),
            "training={backprop: full, step_scale: linear, decay: none}",
        ),
        init_sweeps={"init.yaml": "T_vs_rate I_vs_rate subcarriers_vs_rate subcarriers_normalised"},
        init_changes=("training.epochs=0",),
        solved_with=("--model=phasor.h5",),
        sweep="by_value",
        other_files=("solution.h5", "phasor.h5", "own.h5"),
        figures=6,
    ),
    "0.2.0": Release(
        folder="release-0.2.0",
        flags={
            "list": "--figure",
            "plot": "--style --size --legend --no-bands --maths, --math",
            "export": "--maths [csv|mat|tex|touchstone]",
        },
        names="""
            gd-halving classic subcarriers_normalised order_over_repeats classic_layers
            classic_models classic_goals cells_vs_rate csi_vs_rate rician_vs_rate
        """,
        choices=("system.cell=ideal", "solver.gradient=raw"),
        init_sweeps={"init.yaml": "my_power"},
        init_changes=("training.channels=1", "solver={stages: 1, outer: 1}"),
        solved_with=("--method=gd", "--set=system.cell=cell.npz"),
        sweep="by_link",
        other_files=("solution.h5", "du.h5"),
        figures=7,
    ),
    "0.3.0": Release(
        folder="release-0.3.0",
        flags={
            "init": "--preset",
            "describe": "--plot",
            **dict.fromkeys(("train", "solve", "sweep"), "--worker-timeout"),
        },
        names="""
            grounded grounded_layers grounded_design grounded_gap grounded_paper goals
            goals_efficiency goals_region goals_sensing goals_users mimo mimo_layers
        """,
        choices=(
            "solver={precoding: zero-forcing, goal: weighted-sum-rate}",
            "solver={precoding: none, goal: proportional-fair}",
            "solver={precoding: none, goal: energy-efficiency}",
            'solver={precoding: none, goal: "own.py:Roots"}',
            "system.model=one-way",
        ),
        init_sweeps={
            "init.yaml": "my_power",
            **{f"init-{name}.yaml": "my_layers" for name in ("classic", "grounded", "mimo")},
        },
        init_changes=("training.channels=1", "solver={stages: 1, outer: 1}"),
        solved_with=("--model=mbdu.h5",),
        sweep="by_receiver",
        other_files=("solution.h5", "mbdu.h5", "own.h5"),
        figures=11,
    ),
}
ZERO_FORCING = "--set", "solver.precoding=zero-forcing"


def only(version):
    return pytest.mark.parametrize("version", [version])


def each_of(field):
    """(version, item) for each item of that field in each release."""
    return [(version, item) for version, row in RELEASES.items() for item in getattr(row, field)]


every_release = pytest.mark.parametrize("version", RELEASES)


@pytest.fixture(autouse=True)
def release(version, empty, no_user_dropped):
    """The release's row, in a working directory with its files."""
    shutil.copytree(DATA / RELEASES[version].folder, empty, dirs_exist_ok=True)
    shutil.copy("every-key.yaml", "experiments.yaml")
    return RELEASES[version]


# ---- Every release


@pytest.mark.parametrize(("version", "command"), each_of("flags"))
def test_every_flag(release, command):
    assert set(release.flags[command].split()) <= set(succeed(command, "--help").out.split())


@every_release
@pytest.mark.parametrize("config", ["every-key.yaml", "init.yaml"])
def test_every_name_of_a_method_sweep_or_group(release, config):
    assert set(release.names.split()) <= set(succeed("list", "--config", config).out.split())


@pytest.mark.parametrize(("version", "choice"), each_of("choices"))
def test_every_choice(choice):
    succeed("solve", "--method", "du", "--set", choice, "--out", "new.h5")
    assert np.all(stored("new.h5") > 0)


@pytest.mark.parametrize(("version", "config"), each_of("init_sweeps"))
def test_an_unchanged_file_from_init_runs_its_sweeps(release, config):
    small = "system={rows: 1, columns: 1}", "evaluation.channels=1", *release.init_changes
    succeed("sweep", "--config", config, "--results", "new", *(f"--set={each}" for each in small))
    written = {path.stem for path in Path("new").glob("*.h5")}
    assert written == set(release.init_sweeps[config].split())


@every_release
def test_a_new_file_has_every_dataset_and_attribute_of_the_old(release):
    succeed("solve", *release.solved_with, "--out", "new.h5")
    succeed("sweep", "--figure", release.sweep, "--results", "new")
    sweeps = f"new/{release.sweep}.h5", f"results/{release.sweep}.h5"
    for paths in ("new.h5", "solution.h5"), sweeps:
        with h5py.File(paths[0]) as new, h5py.File(paths[1]) as old:
            assert set(old.attrs) <= set(new.attrs)
            for name in old.keys() - {"complex"}:
                assert new[name].shape == old[name].shape


@every_release
def test_stored_results_plot(release):
    assert not succeed("plot").err and not succeed("plot", *release.other_files).err
    assert len(list(Path("results").glob("*.pdf"))) == release.figures
    assert "A claim." in Path("results/README.md").read_text("utf-8")


@every_release
def test_stored_results_export(release):
    succeed("export")
    succeed("export", *release.other_files)
    for path in Path("solution.h5"), *Path("results").glob("*.h5"):
        assert_exported(path)
    succeed("export", "--format", "csv", "--format", "mat", "--format", "tex")
    assert Path(f"results/{release.sweep}.tex").exists()


def assert_exported(path):
    rate = stored(path)
    np.testing.assert_array_equal(loadmat(path.with_suffix(".mat"))["rate"].ravel(), rate.ravel())
    np.testing.assert_array_equal(column(path.with_suffix(".csv"), "rate_mbit_s"), rate.ravel())


def column(path, name):
    with open(path, encoding="utf-8-sig") as file:
        return [float(row[name]) for row in csv.DictReader(file)]


# ---- 0.1.0


def assert_kept_unless_wrong(new, old, nulled, rtol):
    """That release's WMMSE could end behind zero-forcing. Only those rates may have risen."""
    new, old, nulled = map(stored, (new, old, nulled))
    was_wrong = old < nulled
    np.testing.assert_allclose(new[~was_wrong], old[~was_wrong], rtol=rtol)
    assert np.all(new >= nulled * (1 - 1e-9))


@only("0.1.0")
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
        solver=simband.make_solver("mbdu", stages=2, outer=1, gradient="raw"),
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


@only("0.1.0")
def test_every_first_key_means_what_it_meant():
    raw = "--set", "solver.gradient=raw"
    succeed("sweep", "--results", "new", *raw)
    np.testing.assert_allclose(stored("new/by_value.h5"), stored("results/by_value.h5"), rtol=1e-2)
    succeed("sweep", "--figure", "by_case", "--results", "nulled", *ZERO_FORCING, *raw)
    assert_kept_unless_wrong("new/by_case.h5", "results/by_case.h5", "nulled/by_case.h5", 1e-2)


@only("0.1.0")
def test_stored_models_give_the_same_rates_without_a_warning():
    assert not succeed("solve", "--model", "phasor.h5", "--out", "new.h5").err
    np.testing.assert_allclose(stored("new.h5")[::2], stored("solution.h5")[::2], rtol=1e-6)
    # That release's WMMSE ended behind zero-forcing on this channel.
    assert 1 < stored("new.h5")[1] / stored("solution.h5")[1] < 1.001
    assert not succeed("solve", "--model", "own.h5", "--method", "own.py:Own", "--out", "o.h5").err


@only("0.1.0")
def test_the_samples_of_the_first_format_plot_and_export():
    shutil.copytree(DATA / "format-1", "format-1")
    files = list(Path("format-1").glob("*.h5"))
    assert not succeed("plot", *files).err
    succeed("export", "own.h5", "solution.h5", *files)
    for name in "solution", "format-1/sweep", "format-1/solution":
        assert_exported(Path(f"{name}.h5"))
        plain = np.genfromtxt(f"{name}.csv", delimiter=",", names=True)["rate_mbit_s"]
        np.testing.assert_array_equal(plain, stored(f"{name}.h5").ravel())
    succeed("export")
    plain = np.genfromtxt("results/by_value.csv", delimiter=",", names=True)["rate_mbit_s"]
    np.testing.assert_array_equal(plain, stored("results/by_value.h5").ravel())
    assert loadmat("own.mat")["step"] == stored("own.h5", "parameters/step")


@only("0.1.0")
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


# ---- 0.2.0


@pytest.fixture
def system():
    cell, bands = simband.load_cell(path="cell.npz"), [simband.Band(3.5e9, 1e5, 2)]
    return simband.System(bands=bands, rows=1, columns=3, distance=5, cell=cell, csi_error=0.1)


@only("0.2.0")
def test_a_system_keeps_its_hash(system):
    assert system.sha256.startswith("9d76172c97b40ce39d99")
    assert simband.System().sha256.startswith("ca57f54abcfa2dda239f")
    assert system.described()["csi_error"] == 0.1


@only("0.2.0")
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


@only("0.2.0")
def test_a_users_solver_sees_the_settings_and_the_grid(system):
    class Own(simband.Solver):
        def run(self, objective, phases):
            assert (self.step, self.goal, objective.system.phase_bits) == (0.3, "sum-rate", 1)
            return np.pi * (objective.open(phases).gradient() > 0)

    system = replace(system, cell="ideal", phase_bits=1)
    solution = simband.solve(system, Own(step=0.3), simband.draw_channels(system, 2))
    assert solution.evaluations.tolist() == [1, 1]


@only("0.2.0")
def test_a_built_in_sweep_is_printed_for_copying():
    assert "vary: system.layers" in succeed("list", "classic_layers").out


@only("0.2.0")
def test_every_key_of_links_lines_and_files_means_what_it_meant():
    said = succeed("sweep", "--results", "new").err.splitlines()
    assert all("du.h5 was trained with other values" in line for line in said)
    for name in "by_line", "by_link", "by_file":
        new, old = (stored(f"{folder}/{name}.h5") for folder in ("new", "results"))
        np.testing.assert_allclose(new, old, rtol=1e-2)


@only("0.2.0")
def test_the_users_rates_and_the_summary_are_exported():
    succeed("export", "--format", "csv", "--format", "mat", "--format", "tex")
    succeed("export", "solution.h5", "du.h5")
    for name in "solution", "results/by_line":
        by_user = stored(f"{name}.h5", "user_rates")
        np.testing.assert_array_equal(loadmat(f"{name}.mat")["user_rates"], by_user)
        np.testing.assert_array_equal(column(f"{name}-users.csv", "rate_mbit_s"), by_user.ravel())
    summary = np.genfromtxt("results/by_file-summary.csv", delimiter=",", names=True)
    assert {"point", "du", "du_ci", "du_worst", "du_worst_ci"} <= set(summary.dtype.names)


# ---- 0.3.0

MEASURES = "rate user_rates score power radiated_power weighted_rate efficiency target_gain"


def assert_close(new, old, rtol, name):
    """Small entries are judged against the largest, since a silent user's rate is noise."""
    assert np.shape(new) == old.shape, name
    np.testing.assert_allclose(
        1 * new, 1 * old, rtol, rtol * np.nanmax(np.abs(1 * old)), True, name
    )


def assert_same_measures(new, old, rtol):
    with h5py.File(old) as file:
        names = file.keys() & {*MEASURES.split(), "distances", "azimuths", "evaluations"}
    assert "user_rates" in names
    for name in names:
        assert_close(stored(new, name), stored(old, name), rtol, name)


def then_and_now(part):
    """What a part of program.py gave with its release, and what it gives now."""
    with np.load("program.npz") as file:
        prefix = f"{part}: "
        then = {name.removeprefix(prefix): file[name] for name in file if name.startswith(prefix)}
    now = runpy.run_path("program.py")[part]()
    assert then and then.keys() == now.keys()
    return [(name, then[name], np.asarray(now[name])) for name in then]


@only("0.3.0")
@pytest.mark.parametrize("part", ["system", "channels", "objective", "goals", "solution", "solver"])
def test_every_documented_member_gives_what_it_gave(part):
    for name, then, now in then_and_now(part):
        assert_close(now, then, 1e-4 if part == "solver" else 1e-6, name)


@only("0.3.0")
def test_no_goals_precoders_are_worse_than_they_were():
    for name, then, now in then_and_now("designs"):
        assert now.mean() > 0.99 * then.mean(), name


@only("0.3.0")
@pytest.mark.parametrize("sweep", ["by_option", "by_receiver"])
def test_every_key_of_scenarios_and_measures_means_what_it_meant(sweep):
    succeed("sweep", "--figure", sweep, "--results", "new")
    assert_same_measures(f"new/{sweep}.h5", f"results/{sweep}.h5", 1e-3)


@only("0.3.0")
def test_every_goal_means_what_it_meant_and_its_design_is_not_clearly_worse():
    succeed("sweep", "--figure", "by_goal", "--results", "new")
    rates, power, score = (stored("new/by_goal.h5", n)[0] for n in ("user_rates", "power", "score"))
    idle = 0.05 + 2 * 0.01 + 8 * 1.5e-3
    definitions = [
        rates[0] @ [3, 1],
        np.sqrt(rates[1].prod(axis=1)),
        rates[2].min(axis=1),
        rates[3].sum(axis=1) / (power[3] / 0.35 + idle),
        np.sqrt(rates[4] + 0.01).sum(axis=1),
        rates[5].sum(axis=1),
    ]
    np.testing.assert_allclose(score, definitions, rtol=1e-6)
    assert np.all(stored("new/by_goal.h5", "target_gain")[0, 5] > -11.1)
    # Another search of 12 steps takes another path, and four channels do not average that out.
    shares = score.mean(axis=1) / stored("results/by_goal.h5", "score")[0].mean(axis=1)
    assert shares.min() > 0.95 and shares.mean() > 0.98, shares


@only("0.3.0")
def test_every_preset_is_the_same_system_and_link():
    succeed("sweep", "--config", "presets.yaml", "--results", "new")
    new, old = (stored(f"{folder}/by_preset.h5") for folder in ("new", "results"))
    np.testing.assert_allclose(new, old, rtol=1e-4)


@only("0.3.0")
def test_a_stored_model_gives_its_solution_without_a_warning():
    assert not succeed("solve", "--model", "mbdu.h5", "--out", "new.h5").err
    assert_same_measures("new.h5", "solution.h5", 1e-4)
    succeed("solve", "--model", "own.h5", "--method", "own.py:Ascent", "--out", "new.h5")
    assert_same_measures("new.h5", "own-solution.h5", 1e-4)


@only("0.3.0")
def test_a_stored_design_delivers_what_it_delivered():
    with h5py.File("solution.h5") as file:
        system = json.loads(file.attrs["configuration"])["system"]
    system = simband.System(**system | {"bands": [simband.Band(**b) for b in system["bands"]]})
    design = (stored("solution.h5", name) for name in ("phases", "precoders"))
    judged = simband.evaluate(system, simband.draw_channels(system, 4), *design)
    for name in *MEASURES.split(), "effective_channel", "distances", "azimuths":
        assert_close(getattr(judged, name), stored("solution.h5", name), 1e-6, name)


@only("0.3.0")
def test_every_measure_is_exported():
    succeed("export")
    for name, heading in (
        ("weighted_rate", "weighted_rate_mbit_s"),
        ("efficiency", "efficiency_mbit_j"),
    ):
        values = stored("results/by_goal.h5", name).ravel()
        np.testing.assert_array_equal(column("results/by_goal.csv", heading), values)
    arrays = loadmat("results/by_goal.mat")
    for name in MEASURES.split():
        np.testing.assert_array_equal(
            arrays[name].ravel(), stored("results/by_goal.h5", name).ravel()
        )
    assert Path("results/by_goal-targets.csv").exists()


@only("0.3.0")
@pytest.mark.parametrize("preset", ["paper", "classic", "grounded", "mimo"])
def test_init_writes_every_preset(preset):
    succeed("init", "new.yaml", "--preset", preset)
    assert f"preset: {preset}" in Path("new.yaml").read_text("utf-8")


@only("0.3.0")
def test_describe_draws_the_device():
    succeed("describe", "--plot", "device.pdf")
    assert Path("device.pdf").read_bytes().startswith(b"%PDF")
