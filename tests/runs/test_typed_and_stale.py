"""What the user typed is honoured or refused, and no figure is stale or leaked."""

import shutil
from pathlib import Path

import numpy as np
import pytest
from support import ROOT, TINY, TINY_YAML, refuse, stored, succeed

import simband
from simband.config.load import Option, load_config

GROUNDED = [Option("--set preset=grounded", "preset", "grounded")]


def edit(old, new, path="experiments.yaml"):
    text = Path(path).read_text("utf-8")
    assert old in text
    Path(path).write_text(text.replace(old, new), "utf-8")


@pytest.mark.parametrize("is_clone", [False, True])
def test_a_preset_wins_over_the_defaults_of_init_and_of_the_clone(empty, is_clone):
    expected = load_config(None, GROUNDED).setup.described()
    if is_clone:
        shutil.copy(ROOT / "experiments.yaml", ".")
    else:
        succeed("init")
    assert load_config(None, GROUNDED).setup.described() == expected
    edit("preset: paper ", "preset: grounded ")
    assert load_config().setup.described() == expected


def test_a_key_of_init_is_set_by_removing_its_comment_mark(empty):
    succeed("init")
    edit("#  rows: 7", "  rows: 3")
    system = load_config(None, GROUNDED).setup.system
    assert (system.rows, system.columns) == (3, 10)


def test_a_default_that_is_typed_beside_a_preset_wins_over_any(empty):
    Path("experiments.yaml").write_text("{preset: classic, solver: {precoding: water-filling}}")
    for options in [], GROUNDED:
        assert load_config(None, options).setup.solver.precoding == "water-filling"


@pytest.mark.parametrize("name", ["experiments.yml", "experiments.yaml.txt"])
def test_the_configuration_is_found_under_the_names_that_editors_give(empty, name):
    Path(name).write_text("system: {rows: 3}")
    assert simband.load_config().system.rows == 3
    assert "exists already" in refuse("init")
    Path("experiments.yaml").write_text("system: {rows: 4}")
    assert "--config" in refuse("describe")


def test_set_wins_over_a_sweeps_own_set(study):
    assert not succeed("sweep", "--set", "solver.outer=3").err
    assert stored("results/tiny.h5", "evaluations")[0, :, 0].tolist() == [3, 6]


def test_set_wins_over_a_sweeps_preset(empty):
    config = load_config(None, GROUNDED)
    assert config.setup_with(config.sweep("classic_models").changes).system.ground_plane == 0.25


@pytest.mark.parametrize(
    "arguments",
    [
        "sweep --set solver.stages=4",
        "solve --method gd --set solver.stages=4 --stages 5",
        "solve --method gd --set system.noise_power=1e-12 --set system.noise_figure_db=3",
        "export --set system.layers=3",
    ],
)
def test_a_set_that_would_lose_is_refused(study, arguments):
    assert "--set" in refuse(*arguments.split())


def test_set_takes_the_first_samples_of_a_file(study):
    np.savez("own.npz", fading=simband.draw_channels(TINY, 5).fading)
    solve = "solve", "--method", "random", "--channels", "own.npz", "--set"
    assert not succeed(*solve, "evaluation.channels=3").err
    assert len(stored("solution.h5")) == 3
    assert "only 5 samples" in refuse(*solve, "evaluation.channels=6")


# ---- Stale results


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("distance: 5", "distance: 50"),
        ("[1, 2]", "[1, 2, 3]"),
        ("  vary:", "  title: New\n    vary:"),
    ],
)
def test_an_edited_sweep_is_neither_drawn_nor_exported_until_it_has_run(study, old, new):
    succeed("sweep")
    edit(old, new)
    for command in "plot", "export":
        assert "simband sweep --figure tiny" in refuse(command)
        assert "has changed" in refuse(command, "--figure", "tiny")
    assert {path.suffix for path in Path("results").iterdir()} == {"", ".h5"}
    succeed("plot", "results/tiny.h5")
    succeed("sweep")
    succeed("export")


def test_an_edit_of_the_users_code_makes_its_sweep_stale(study):
    shutil.copy(ROOT / "examples" / "sign_ascent.py", ".")
    edit("[gd, mbdu]", "[sign_ascent.py:SignAscent]")
    succeed("sweep")
    edit("np.sign", "np.tanh", "sign_ascent.py")
    assert "sign_ascent.py has changed" in refuse("plot")


def test_options_comments_and_other_sweeps_leave_a_result_fresh(study):
    succeed("sweep", "--set", "system.power=1", "--seed", 3)
    other = "  other: {vary: seed, values: [1], methods: [gd]}  # new\n"
    Path("experiments.yaml").write_text(TINY_YAML + other)
    assert not succeed("plot").err and not succeed("export").err


# ---- Leaks

TRAIN = "train", "--method", "du", "--outer", 1


def save(name, stream="test", seed=0, scale=1, first=0, count=4):
    drawn = simband.draw_channels(TINY, count, seed=seed, stream=stream, first=first)
    np.savez(name, fading=(scale * drawn.fading).astype(np.complex64))


@pytest.mark.parametrize("scale", [1, 0.7, 1j, np.array([[0.5], [1.5]])])
def test_a_test_file_must_not_overlap_the_training_file(study, scale):
    save("train.npz", seed=5)
    save("test.npz", seed=5, first=3, scale=scale)
    both = "--channels", "train.npz", "--set", "evaluation.file=test.npz"
    assert "1 of the 4 test channels" in refuse(*TRAIN, *both)
    succeed(*TRAIN, "--channels", "train.npz")
    assert "1 of the 4" in refuse("solve", "--model", "model.h5", "--channels", "test.npz")


def test_drawn_test_channels_must_not_be_in_the_training_file(study):
    save("train.npz")
    assert "4 of the 6 drawn" in refuse(*TRAIN, "--channels", "train.npz")
    channels = simband.draw_channels(TINY, 2)
    solver = simband.make_solver("du", outer=1)
    model = simband.train(TINY, solver, simband.Training(epochs=1), channels=channels)
    simband.save_model("model.h5", model)
    assert "2 of the 6 drawn" in refuse("solve", "--model", "model.h5")
    succeed("solve", "--model", "model.h5", "--seed", 1)


def test_a_test_file_must_not_hold_drawn_training_channels(study):
    save("test.npz", stream="training", first=2)
    assert "2 of the 4" in refuse(*TRAIN, "--set", "evaluation.file=test.npz")
    succeed(*TRAIN)
    assert "2 of the 4" in refuse("solve", "--model", "model.h5", "--channels", "test.npz")


def test_copies_of_a_channel_count_once(empty):
    five = np.random.default_rng(0).normal(size=(5, 1, 4, 4, 2)) @ [1e-5, 1e-5j]
    methods = [
        {"method": "gd", "name": p, "set": {"solver.precoding": p}} for p in ("none", "wmmse")
    ]
    claim = {"text": "Ahead.", "method": "wmmse", "beats": "none", "factor": 1.5}
    sweep = {"vary": "system.power", "values": [1], "methods": methods, "claims": [claim]}
    found = []
    for name, copies in ("once", 1), ("often", [40, 3, 1, 7, 20]):
        np.savez(f"{name}.npz", channel=np.repeat(five, copies, axis=0))
        config = {
            "preset": "classic",
            "system": {"layers": 0},
            "evaluation": {"file": f"{name}.npz"},
        }
        found.append(simband.sweep({**config, "sweeps": {name: sweep}}, workers=1))
    once, often = (each.summary() for each in found)
    np.testing.assert_allclose([often.mean, often.margin], [once.mean, once.margin])
    assert found[0].verdicts == found[1].verdicts and "copies of 5 channels" in repr(found[1])
