"""The presets give the paper's solvers steps that work, and an example tunes its own."""

import runpy
from dataclasses import replace

import pytest
from support import ROOT, TINY

import simband
from simband import draw_channels, make_solver, solve


@pytest.mark.parametrize("layers", [1, 7])
@pytest.mark.parametrize("preset", ["classic", "grounded", "mimo"])
def test_gd_and_mbdu_work_on_each_preset(preset, layers):
    changes = {"layers": layers}
    if preset == "grounded":  # the circuit is slow at its full size
        changes |= {"rows": 4, "columns": 4}
    study = simband.load_config({"preset": preset, "system": changes})
    channels = draw_channels(study.system, 4)
    random, best, *papers = (
        solve(study.system, replace(study.solver(method), start="random"), channels).rate.mean()
        for method in ("random", "phasor", "gd", "mbdu")
    )
    # On mimo the rate grows a thousandfold, which no fixed step suits. The raw one gains nothing.
    share = 0.05 if preset == "mimo" else 0.2
    assert min(papers) > random + share * (best - random)


def test_a_tiny_step_on_a_scaled_gradient_is_reported():
    assert not make_solver("du", gradient="calibrated").step_cautions(TINY)
    (caution,) = make_solver("du", gradient="calibrated", step=1e-5).step_cautions(TINY)
    assert "hardly move" in caution


def test_the_example_tunes_its_angle_for_the_goal():
    class NearStart(simband.Goal):
        """The short angles serve it best, and the long ones the sum rate."""

        def value(self, outcome):
            return -((outcome.user_rates.sum() - wanted) ** 2)

    def angle(goal):
        solver = tuned_sign(stages=2, outer=1, precoding="none", goal=goal)
        return simband.train(TINY, solver, channels=channels).solver.parameters["angle"]

    tuned_sign = runpy.run_path(str(ROOT / "examples/tuned_sign.py"))["TunedSign"]
    channels = draw_channels(TINY, 1, stream="training")
    wanted = 1.01 * solve(TINY, make_solver("random", precoding="none"), channels).rate[0]
    assert angle(NearStart()) < angle("sum-rate")
