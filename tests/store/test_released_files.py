"""What each release stored, for every key that it had, opens whole and means what it meant."""

import csv
import json
import shutil
from pathlib import Path

import h5py
import numpy as np
import pytest
from scipy.io import loadmat
from support import ROOT, refuse, stored, succeed

import simband

DATA = ROOT / "tests" / "data"
# Each release's folder, its solution and models, and the number of its sweeps' figures.
RELEASES = {
    "0.1.0": ("release", ("solution.h5", "phasor.h5", "own.h5"), 6),
    "0.2.0": ("release-0.2.0", ("solution.h5", "du.h5"), 7),
    "0.3.0": ("release-0.3.0", ("solution.h5", "mbdu.h5", "own.h5"), 11),
}
MEASURES = "rate user_rates score power radiated_power weighted_rate efficiency target_gain"


def only(version):
    return pytest.mark.parametrize("version", [version])


@pytest.fixture(autouse=True)
def release(version, empty, no_user_dropped):
    """A working directory with the release's files."""
    shutil.copytree(DATA / RELEASES[version][0], empty, dirs_exist_ok=True)
    shutil.copy("every-key.yaml", "experiments.yaml")


@pytest.mark.parametrize("version", RELEASES)
def test_stored_results_plot_and_export(version):
    _, others, figures = RELEASES[version]
    assert not succeed("plot").err and not succeed("plot", *others).err
    assert len(list(Path("results").glob("*.pdf"))) == figures
    assert "A claim." in Path("results/README.md").read_text("utf-8")
    succeed("export", "--format", "csv", "--format", "mat", "--format", "tex")
    succeed("export", *others)
    for path in Path("solution.h5"), *Path("results").glob("*.h5"):
        exported = loadmat(path.with_suffix(".mat"))
        with h5py.File(path) as file:
            for name in file.keys() & MEASURES.split():
                np.testing.assert_array_equal(exported[name].ravel(), file[name][()].ravel())
        with open(path.with_suffix(".csv"), encoding="utf-8-sig") as file:
            rates = [float(row["rate_mbit_s"]) for row in csv.DictReader(file)]
        np.testing.assert_array_equal(rates, stored(path).ravel())


@only("0.1.0")
def test_stored_models_give_no_lower_rates_and_no_warning():
    assert not succeed("solve", "--model", "phasor.h5", "--out", "new.h5").err
    assert np.all(stored("new.h5") >= stored("solution.h5") * (1 - 1e-6))
    assert not succeed("solve", "--model", "own.h5", "--method", "own.py:Own", "--out", "o.h5").err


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


@only("0.2.0")
def test_a_system_keeps_its_hash():
    cell, bands = simband.load_cell("cell.npz"), [simband.Band(3.5e9, 1e5, 2)]
    system = simband.System(bands=bands, rows=1, columns=3, distance=5, cell=cell, csi_error=0.1)
    assert system.sha256.startswith("9d76172c97b40ce39d99")
    assert simband.System().sha256.startswith("ca57f54abcfa2dda239f")


@only("0.2.0")
def test_every_key_of_links_lines_and_files_means_what_it_meant():
    said = succeed("sweep", "--results", "new").err.splitlines()
    assert all("du.h5 was trained with other values" in line for line in said)
    for name in "by_line", "by_link", "by_file":
        new, old = (stored(f"{folder}/{name}.h5") for folder in ("new", "results"))
        np.testing.assert_allclose(new, old, rtol=1e-2)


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
