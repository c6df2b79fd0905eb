from dataclasses import replace

import numpy as np
import pytest
from support import THREE_BANDS, TINY, assert_delivered, coupling_arrays

from simband import (
    Band,
    Channels,
    InputError,
    Objective,
    RunError,
    Solver,
    System,
    Training,
    draw_channels,
    make_solver,
    solve,
    train,
)
from simband.circuit.coupling.table import CouplingTable
from simband.circuit.waves import Waves
from simband.objective.schedules import Alternation, Held
from simband.solvers import METHODS
from simband.solvers.gradient_scale import gradient_scale

VARIANTS = {
    "default": (TINY, {}),
    "wmmse": (replace(TINY, users=3), {"precoding": "wmmse"}),
    "one layer, one band": (replace(TINY, layers=1, bands=[Band(3.5e9, 30e3, 40)]), {}),
    "three bands": (replace(TINY, bands=THREE_BANDS, users=4, distance=(2, 5, 9, 30)), {}),
    "hardware": (replace(TINY, layers=3, phase_bits=2, insertion_loss_db=0.7), {}),
    "table": (
        replace(TINY, coupling=CouplingTable(**coupling_arrays(replace(TINY, pitch=0.3)))),
        {},
    ),
    "designed on the cascade": (TINY, {"design_model": "cascade"}),
}


def angle_between(one, other):
    return np.abs(np.angle(np.exp(1j * (one - other)))).max()


@pytest.mark.parametrize("variant", VARIANTS)
@pytest.mark.parametrize("method", METHODS)
@pytest.mark.usefixtures("short_halving")
def test_each_trained_method_delivers_the_rate_that_it_reports(method, variant):
    system, settings = VARIANTS[variant]
    solver = make_solver(method, stages=3, outer=2, **settings)
    model, channels = (
        train(system, solver, Training(epochs=1, channels=2)),
        draw_channels(system, 3),
    )
    solution = solve(system, model.solver, channels)
    assert_delivered(system, solution, channels.fading)
    floor = solve(system, make_solver("random", **settings), channels)
    assert method == "random" or solution.rate.mean() > floor.rate.mean()


@pytest.mark.parametrize("method", METHODS)
def test_each_method_works_on_the_cascade(method):
    system = replace(TINY, model="cascade")
    model = train(system, make_solver(method, outer=1), Training(epochs=1, channels=2))
    channels = draw_channels(system, 2)
    solution = solve(system, model.solver, channels)
    objective = Objective(system, channels.fading, precoding="wmmse", tolerance=0)
    objective.hold(solution.precoders / np.sqrt(system.power))
    np.testing.assert_allclose(objective.at(solution.phases).value, solution.rate, rtol=1e-9)


def test_reported_rates_at_the_papers_size():
    system = System()
    channels = draw_channels(system, 5)
    assert_delivered(system, solve(system, make_solver("phasor"), channels), channels.fading)


@pytest.mark.parametrize("method", ["gd", "mbdu"])
def test_reference_phases_after_three_stages(reference, method):
    system, data = reference

    class GivenPowers(Alternation):
        def before_outer(self, held, phases, outer):
            return Held(data["powers"][None] / system.power)

    schedule = GivenPowers(Objective(system, data["fading"][None], tolerance=0).problem, outer=1)
    parameters = {"band_steps": np.tile([0.1, 0.3], (1, 3, 1))} if method == "mbdu" else {}
    solver = make_solver(method, stages=3, outer=1, parameters=parameters)
    start = data["phases"][None]
    *_, last = solver.unroll(schedule, start, solver.parameters_for(system))
    assert angle_between(last.new_phases[0], data[f"{method}_phases"]) < 1e-6


@pytest.mark.parametrize("method", ["gd", "mbdu", "phasor", "lbfgs", "gd-backtracking", "random"])
def test_evaluations_are_the_solves_that_really_happen(method, monkeypatch):
    solves = []
    solver = make_solver(method, stages=4, outer=2, start="random")
    gradient_scale(TINY, solver)  # probed once for each system, which is no part of a search
    monkeypatch.setattr(
        "simband.circuit.link.Waves", lambda *a, **k: solves.append(1) or Waves(*a, **k)
    )
    solution = solve(TINY, solver, draw_channels(TINY, 1))
    assert solution.evaluations[0] == len(solves)
    assert (
        len(solves) > 8 if method == "gd-backtracking" else len(solves) == 8 * (method != "random")
    )
    assert solution.seconds[0] > 0


def test_backtracking_and_lbfgs_never_lose_ground():
    channels = draw_channels(TINY, 6)
    for method in "gd-backtracking", "lbfgs":
        rates = [
            solve(TINY, make_solver(method, stages=stages, outer=1), channels).rate.mean()
            for stages in (1, 4, 16)
        ]
        assert rates == sorted(set(rates))


def test_tuned_step_beats_its_neighbours_on_the_training_channels():
    channels = draw_channels(TINY, 8, stream="training")
    tuned = train(TINY, make_solver("gd-tuned", outer=1), channels=channels).solver
    rates = [
        solve(
            TINY, replace(tuned, parameters={"step": factor * tuned.parameters["step"]}), channels
        ).rate.mean()
        for factor in (1, 0.25, 0.5, 2, 4)
    ]
    assert np.argmax(rates) == 0


def test_the_users_start_wins_over_the_prepared_one():
    solver = train(TINY, make_solver("phasor"), Training(epochs=0)).solver
    still = replace(solver, parameters={**solver.parameters, "gain": np.zeros((5, 6))})
    fading, own = draw_channels(TINY, 1).fading, np.full((2, 6), 1.0)
    assert (
        angle_between(solve(TINY, still, Channels(fading)).phases, solver.prepared_start.phases)
        == 0
    )
    assert angle_between(solve(TINY, still, Channels(fading, own)).phases, own) == 0


def test_the_prepared_start_beats_random_phases():
    channels = draw_channels(TINY, 20)
    random, prepared = (
        solve(TINY, make_solver("random", start=start), channels).rate.mean()
        for start in ("random", "prepared")
    )
    assert prepared > 1.2 * random


def test_the_phasor_step_does_not_depend_on_the_unit_of_the_rate():
    # A hundred times the width and the power: the same SNR, and a hundred times the rate.
    narrow = replace(TINY, bands=[Band(3.5e9, 1e4, 1), Band(17.5e9, 4e4, 1)])
    wide = replace(TINY, bands=[Band(3.5e9, 1e6, 1), Band(17.5e9, 4e6, 1)], power=1000)
    solver, channels = (
        make_solver("phasor", outer=1, start="random", tolerance=0),
        draw_channels(narrow, 2),
    )
    assert angle_between(*(solve(s, solver, channels).phases for s in (narrow, wide))) < 1e-8


@pytest.mark.parametrize("bits", [1, 2, 3])
def test_refined_rounding_lies_on_the_grid_and_beats_plain_rounding(bits):
    """From random phases, since with one bit both may fall back on a good prepared start."""
    system = System(rows=4, columns=4, phase_bits=bits)
    channels = draw_channels(system, 10)
    refined, plain = (
        solve(system, make_solver("phasor", rounding=rounding, start="random"), channels)
        for rounding in ("refined", "nearest")
    )
    for solution in refined, plain:
        steps = solution.phases * 2**bits / (2 * np.pi)
        np.testing.assert_allclose(steps, np.round(steps), atol=1e-12)
    assert np.all(refined.rate >= plain.rate * (1 - 1e-4))
    assert refined.rate.mean() > 1.01 * plain.rate.mean()


def test_a_model_refuses_another_number_of_bands():
    model = train(TINY, make_solver("mbdu"), Training(epochs=0))
    system = replace(TINY, bands=THREE_BANDS)
    with pytest.raises(InputError, match=r"steps for 2 bands, but system\.bands has 3"):
        solve(system, model.solver, draw_channels(system, 1))


@pytest.mark.parametrize(
    "answer", [None, np.zeros(3), np.full((2, 6), np.nan), np.ones((2, 6), complex)]
)
def test_a_useless_answer_from_a_solver_is_named(answer):
    class Broken(Solver):
        def run(self, objective, phases):
            return answer

    with pytest.raises(RunError, match=r"Broken\.run returned"):
        solve(TINY, Broken(), draw_channels(TINY, 1))


def test_a_solver_that_aims_for_the_grid_keeps_its_answer():
    class OneStepUp(Solver):
        def run(self, objective, phases):
            return np.full_like(phases, 2 * np.pi / 2**objective.system.phase_bits)

    solution = solve(replace(TINY, phase_bits=2), OneStepUp(), draw_channels(TINY, 1))
    assert np.all(solution.phases == np.pi / 2)
    assert solution.evaluations[0] == 0


def test_the_prepared_start_accepts_a_flat_table_off_the_carrier():
    table = CouplingTable(**coupling_arrays(TINY, [3.51e9]))
    system = replace(TINY, bands=[Band(3.5e9, 1e6, 40)], coupling=table)
    channels = draw_channels(system, 1)
    assert_delivered(system, solve(system, make_solver("phasor"), channels), channels.fading)


def test_a_cascade_that_would_overflow_is_refused():
    system = replace(TINY, model="cascade", layers=256)
    with pytest.raises(InputError, match="amplifies"):
        solve(system, make_solver("random"), draw_channels(system, 1))


def test_parameters_given_by_hand_are_used_or_refused():
    channels = draw_channels(TINY, 1)
    still = make_solver("gd", stages=1, outer=1, parameters={"step": [[0.0]]})
    solution = solve(TINY, train(TINY, still).solver, channels)
    assert angle_between(solution.phases, channels.random_phases(TINY)) == 0
    with pytest.raises(InputError, match="no parameter 'step'"):
        solve(TINY, make_solver("mbdu", parameters=still.parameters), channels)


def test_the_wrong_kind_of_object_is_told_what_is_wanted():
    gd, channels = make_solver("gd"), draw_channels(TINY, 1)
    for call, words in [
        (lambda: solve(TINY, "gd", channels), r"'solver' must be a simband.Solver.*make_solver"),
        (lambda: solve(TINY, train(TINY, gd), channels), r"not Model.*\.solver"),
        (lambda: solve(TINY, type(gd), channels), "not the class Gd"),
        (lambda: solve(TINY, gd, channels.fading), r"Channels\(fading\)"),
        (lambda: solve(gd, TINY, channels), "'system' must be"),
        (lambda: train(TINY, "du"), "'solver' must be"),
        (lambda: train(TINY, gd, channels), "'training' must be.*channels="),
        (lambda: train(TINY, gd, channels=channels.fading), "'channels' must be"),
        (lambda: draw_channels({}, 1), "'system' must be"),
        (lambda: make_solver("gd", stage=3), "did you mean 'stages'"),
    ]:
        with pytest.raises(InputError, match=words):
            call()
