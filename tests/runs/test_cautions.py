"""A true rate of a poor design, or of impossible hardware, does not pass in silence."""

import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import written_out
from support import TINY, stored, succeed

from simband import Channels, System, draw_channels, evaluate
from simband.config.load import load_config
from simband.report.figures.canvas import Canvas
from simband.runs.checks import check_plan
from simband.runs.plan import plan_sweep


@pytest.mark.parametrize(("kind", "size"), [("channel", 3e-2), ("fading", 1e-3)])
def test_without_a_training_file_a_step_is_tuned_at_the_test_files_strength(study, kind, size):
    sizes = size * np.repeat([0.03, 1], 4)[:, None, None]
    for stream in "training", "test":
        np.savez(stream, **{kind: sizes * draw_channels(TINY, 8, stream=stream, seed=5).fading})
    tuned = "--method", "gd-tuned", "--set", "evaluation.file=test.npz", "--outer", "1"
    steps = []
    for training in [], ["--channels", "training.npz"]:
        succeed("train", *tuned, *training, "--set", "training.channels=8")
        steps.append(stored("model.h5", "parameters/step")[0, 0])
    assert 1 / 2.5 < steps[0] / steps[1] < 2.5


@pytest.mark.parametrize(
    ("system", "method", "start", "fix"),
    [
        ("{rician_factor_db: 10}", "random", "prepared", "set system.azimuth"),
        ("{placement: {distance: [4, 6]}}", "random", "prepared", "in place of system.placement"),
        ("{rician_factor_db: 10, azimuth: [-20, 35]}", "random", "prepared", None),
        ("{rician_factor_db: 10, layers: 0}", "random", "prepared", None),
        ("{rician_factor_db: 10}", "random", "random", None),
        ("{rician_factor_db: 10}", "gd", "prepared", None),
        ("{rician_factor_db: null}", "random", "prepared", None),
    ],
)
def test_one_statistical_design_for_all_drops_is_no_silent_baseline(
    empty, system, method, start, fix
):
    changes = f"--set=system={system}", f"--set=solver={{start: {start}, outer: 1}}"
    small = "--set=system={rows: 2, columns: 2}", "--set=evaluation.channels=2"
    said = succeed("solve", "--method", method, *small, *changes).err
    assert ("one design for all drops" in said) == bool(fix)
    assert not fix or fix in said


@pytest.mark.parametrize("model", ["circuit", "cascade"])
@pytest.mark.parametrize("layers", [0, 2])
def test_the_radiated_power_is_that_of_the_last_faces_currents(model, layers):
    system = replace(TINY, model=model, layers=layers, bands=TINY.bands[:1])
    channels = Channels(channel=1e-4 * draw_channels(system, 1).fading)
    found = evaluate(system, channels, channels.random_phases(system))
    expected = 0
    for frequency, precoders in zip(system.frequencies, found.precoders[0], strict=True):
        k, passed = 2 * np.pi * frequency / written_out.C, np.exp(1j * found.phases[0])
        _, wave, diffuse, _ = getattr(written_out, model)(system, k, passed)
        expected += 4 * np.linalg.norm(diffuse @ wave @ precoders) ** 2
    assert found.radiated_power[0] == pytest.approx(expected, rel=1e-6)


def test_one_bare_antenna_radiates_0_7_of_the_budget():
    system = System(layers=0, antennas=1, users=1, bands=TINY.bands[:1])
    found = evaluate(system, draw_channels(system, 1), None)
    assert found.radiated_power[0] / system.power == pytest.approx(0.71, abs=0.005)


CLOSE_ANTENNAS = """
system:
  <<: {model: cascade, layers: 0, antennas: 4, users: 1, rows: 2, columns: 2}
  bands: [{frequency: 3 GHz, subcarrier_width: 1 MHz}]
evaluation: {channels: 4}
sweeps:
  pitches: {vary: system.antenna_pitch, values: [0.1, 0.5], methods: [random]}
  depths:
    vary: system.depth
    values: [0.6, 9]
    set: {system: {layers: 2, pitch: 0.5}}
    methods: [random]
"""


def test_results_that_are_not_passive_are_named_and_marked(empty, monkeypatch):
    Path("experiments.yaml").write_text(CLOSE_ANTENNAS)
    said = succeed("solve", "--method", "random", "--set", "system.antenna_pitch=0.1").err
    assert (
        "times system.power" in said and not succeed("solve", "--method", "gd", "--out", "o.h5").err
    )
    said, rings = succeed("sweep").err, []
    monkeypatch.setattr(Canvas, "legend", lambda _, lines, *more: rings.append(lines[-1]))
    succeed("plot")
    assert [ring.get_xdata().tolist() for ring in rings] == [[0.6], [0.1]]
    for text in said, Path("results/README.md").read_text("utf-8"):
        assert (
            "system.power, so the rates are too high for 'Random' at Antenna pitch (λ) = 0.1."
            in text
        )
        assert "a gap amplifies" in text and "Depth (λ) = 0.6." in text


def test_planning_the_papers_figures_gives_no_warning(empty):
    config = load_config(None)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        for sweep in config.select(["paper"]):
            assert check_plan(plan_sweep(config, sweep), remote=False) > 0
