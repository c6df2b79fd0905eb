"""What solvers and goals see of the channel, `simband.JointSolver`, and the examples of both."""

import runpy
from dataclasses import replace
from pathlib import Path

import autograd.numpy as anp
import numpy as np
import pytest
import written_out
from support import CLEAR, ROOT, SMALL, TINY, error, lead, refuse, succeed

import simband
from simband import Band, Channels, System, Training, draw_channels, make_solver, solve, train

EXAMPLES = ROOT / "examples"
UnfoldedWmmse = runpy.run_path(str(EXAMPLES / "unfolded_wmmse.py"))["UnfoldedWmmse"]
BlackBox = runpy.run_path(str(EXAMPLES / "black_box.py"))["BlackBox"]
QUICK = replace(SMALL, model="cascade", bands=[Band(28e9, 1e6, 2)], pitch=0.5, users=3, power=1e-3)
SYSTEMS = [
    {},
    {"model": "cascade"},
    {"ground_plane": 0.25, "rician_factor_db": 3, "azimuth": (10, -30)},
    {"receiver_layers": 1},
    {"csi_error": 0.3},
]


@pytest.mark.parametrize("keys", SYSTEMS)
def test_a_point_and_a_goal_see_the_channel_as_the_users_channel_times_the_stack(keys):
    system = replace(SMALL, **keys)
    channels = draw_channels(system, 1)
    phases = channels.random_phases(system)[0]
    point = simband.Objective(system, channels[0]).allocate(phases)
    stack = simband.propagate(system, phases[: system.layers]).matrix
    if "receiver_layers" not in keys:
        assert error(point.user_channel @ stack, point.channel) < 1e-6
    true = simband.evaluate(system, channels, phases[None]).effective_channel[0]
    distance = error(point.channel, true / system.noise[:, None, None] ** 0.5)
    assert distance > 0.1 if system.csi_error else distance < 1e-6

    class Reader(simband.ChannelGoal):
        def value(self, outcome):
            return anp.sum(anp.abs(outcome.stack - stack)) + anp.sum(anp.abs(outcome.channel))

    objective = simband.Objective(system, channels[0], goal=Reader(), precoding="optimised")
    assert simband.check_gradient(objective, phases + 0.3) < 1e-4
    judged = simband.evaluate(system, channels, phases[None], goal=Reader(), precoding="optimised")
    assert judged.score[0] == pytest.approx(np.abs(true / system.noise[:, None, None] ** 0.5).sum())


def test_a_design_depends_on_the_users_estimate_alone(study):
    true, other, estimate = draw_channels(TINY, 6).fading.reshape(3, 2, 8, 2, 6)
    solver = UnfoldedWmmse(stages=2, outer=1)
    found, blind = (solve(TINY, solver, Channels(x, estimate=estimate)) for x in (true, other))
    np.testing.assert_array_equal(found.precoders, blind.precoders)
    assert found.rate.sum() < solve(TINY, solver, Channels(true)).rate.sum()
    np.savez("pilots.npz", fading=true, estimate=estimate, guess=estimate)
    said = succeed("solve", "--method=gd", "--channels=pilots.npz").err
    assert "guess" in said and "'estimate' is" not in said
    expected = solve(TINY, make_solver("gd"), Channels(true, estimate=estimate)).rate
    np.testing.assert_allclose(simband.load_results("solution.h5")["rate"], expected)


def test_a_stage_of_unfolded_wmmse_is_a_round_of_wmmse():
    """Shi et al. (2011), user by user, with the multiplier of Christensen et al. (2008)."""
    system = replace(SMALL, layers=0, power=1e-4)
    channels = draw_channels(system, 1)
    solver = UnfoldedWmmse(stages=1, outer=1, precoding="zero-forcing", tolerance=1e-8)
    first = solve(system, make_solver("random", precoding="zero-forcing"), channels)
    found = solve(system, solver, channels)
    hs = first.effective_channel[0] / system.noise[:, None, None] ** 0.5
    covariances, targets, price = [], [], 0
    for h, w, width in zip(hs, first.precoders[0], system.widths, strict=True):
        receivers = np.diag(h @ w) / (1 + np.sum(np.abs(h @ w) ** 2, axis=1))
        weights = width / (1 - receivers.conj() * np.diag(h @ w)).real
        loads = weights * np.abs(receivers) ** 2
        covariances.append(
            sum(x * np.outer(row.conj(), row) for x, row in zip(loads, h, strict=True))
        )
        targets.append(h.conj().T * weights * receivers)
        price += loads.sum() / system.power
    expected = np.linalg.solve(np.array(covariances) + price * np.eye(4), np.array(targets))
    assert error(found.precoders[0], expected * system.power**0.5 / np.linalg.norm(expected)) < 1e-6


@pytest.mark.parametrize("keys", SYSTEMS[:3])
def test_a_joint_solvers_own_precoders_are_reported_and_its_training_gradient_is_right(keys):
    system = replace(SMALL, **keys)
    solver = UnfoldedWmmse(stages=2, outer=2)
    channels = draw_channels(system, 1)
    found = solve(system, solver, channels)
    h = written_out.channel(system, channels, 0, found.phases[0])
    expected = written_out.user_rates(system, h, found.precoders[0]).sum()
    assert found.rate[0] == pytest.approx(expected, rel=1e-6) and found.evaluations[0] <= 5
    assert simband.check_backprop(system, replace(solver, outer=1)) < 1e-4


@pytest.mark.parametrize("method", ["backprop", "evolution", "auto"])
def test_each_training_method_improves_a_joint_solver(method):
    solver = UnfoldedWmmse(stages=3, outer=1)
    model = train(QUICK, solver, Training(method=method, epochs=10, channels=16, validation=16))
    channels = draw_channels(QUICK, 60)
    assert lead(*(solve(QUICK, each, channels).rate for each in (model.solver, solver))) > CLEAR


@pytest.mark.filterwarnings("ignore::simband.errors.SimbandWarning")
def test_with_no_sim_it_learns_the_precoders_alone():
    system = replace(QUICK, layers=0, power=1e-6)
    solver = UnfoldedWmmse(stages=2, outer=1, precoding="zero-forcing")
    model = train(system, solver, Training(method="backprop", epochs=2, channels=4))
    assert np.any(model.solver.parameters["relaxation"] != 1)


@pytest.mark.parametrize("factor", [0, 1e3])
def test_an_estimate_at_another_scale_is_refused(factor):
    fading = draw_channels(TINY, 1).fading
    with pytest.raises(simband.InputError, match="one scale"):
        solve(TINY, make_solver("random"), Channels(fading, estimate=factor * fading))


def test_backprop_for_another_goal_is_refused_while_planning(study):
    changes = "solver={goal: max-min, precoding: optimised}", "training.method=backprop"
    method = f"--method={EXAMPLES / 'unfolded_wmmse.py'}:UnfoldedWmmse"
    assert "only for the sum rate" in refuse("train", method, *(f"--set={x}" for x in changes))
    assert not Path("model.h5").exists()


def test_the_black_box_is_its_two_layers_and_beats_random_phases():
    training = Training(epochs=6, channels=16, validation=16)
    solver = train(QUICK, BlackBox(stages=1, outer=1), training).solver
    channels = draw_channels(QUICK, 60)
    found = solve(QUICK, solver, channels)
    rows = simband.Objective(QUICK, channels[0]).allocate(found.phases[0]).user_channel
    rows = rows / np.linalg.norm(rows, axis=-1, keepdims=True) * 6**0.5
    weights = solver.parameters
    phases = (
        np.tanh(rows.ravel().view(float) @ weights["first"]) @ weights["last"] + weights["bias"]
    )
    assert error(np.exp(1j * found.phases[0].ravel()), np.exp(1j * phases)) < 1e-6
    assert lead(found.rate, solve(QUICK, make_solver("random"), channels).rate) > CLEAR


def test_the_stack_is_fitted_to_the_two_dimensional_dft():
    keys = {"rows": 2, "columns": 2, "antennas": 4, "antenna_rows": 2, "layers": 8, "depth": 5}
    system = System(model="cascade", bands=[Band(28e9, 1e6, 1)], pitch=0.5, **keys)
    goal = runpy.run_path(str(EXAMPLES / "goals" / "dft_fit.py"))["DftFit"]()
    settings = {"goal": goal, "precoding": "none", "start": "random", "outer": 10}
    channels = draw_channels(system, 2)
    found = solve(system, make_solver("phasor", **settings), channels)
    target = np.fft.fft2(np.eye(4).reshape(4, 2, 2)).reshape(4, 4).T.ravel()
    stack = simband.propagate(system, found.phases[0]).matrix.reshape(-1, 1)
    (misfit,) = np.linalg.lstsq(stack, target, rcond=None)[1]
    assert found.score[0] == pytest.approx(1 - misfit / 16)
    assert np.all(
        found.score > 0.5 + solve(system, make_solver("random", **settings), channels).score / 2
    )


@pytest.mark.parametrize(
    "name",
    ["black_box", "unfolded_wmmse", "goals/dft_fit", "precoders/hybrid", "precoders/per_antenna"],
)
def test_an_example_is_short(name):
    assert len((EXAMPLES / f"{name}.py").read_text("utf-8").splitlines()) < 30
