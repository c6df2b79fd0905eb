"""What a budget buys."""

from dataclasses import replace

import numpy as np
import pytest
from support import CLEAR, TINY, coupling_arrays, lead
from written_out import varactor

from simband import (
    Band,
    Channels,
    Objective,
    System,
    Training,
    draw_channels,
    make_solver,
    solve,
    train,
)
from simband.circuit.cells.table import CellTable
from simband.circuit.coupling.table import CouplingTable
from simband.solvers.gradient_scale import gradient_scale
from simband.solvers.solve import solve_recording

SMALL = System(rows=4, columns=4)


def mean_rate(system, channels, method="phasor", **settings):
    return solve(system, make_solver(method, **{"outer": 1, **settings}), channels).rate.mean()


def test_more_budget_never_gives_less(no_user_dropped):
    channels = draw_channels(SMALL, 20)
    rates = np.array([mean_rate(SMALL, channels, stages=n) for n in (1, 2, 4, 6, 12, 30, 60, 200)])
    assert np.all(rates[1:] >= rates[:-1] * (1 - 1e-3))


def test_a_long_run_ends_near_a_stationary_point():
    channels = draw_channels(SMALL, 12)
    slopes = {}
    for stages in 20, 90, 300:
        solver = make_solver("phasor", stages=stages, outer=1, tolerance=0)
        gradient = Objective(SMALL, channels).at(solve(SMALL, solver, channels).phases).gradient()
        slopes[stages] = np.median(np.abs(gradient), axis=(1, 2))
    assert lead(slopes[20], slopes[90]) > CLEAR
    # The median, since on about one channel in eight the search is just leaving a saddle.
    assert np.median(slopes[300] / slopes[20]) < 1 / 10


def test_a_band_that_gets_no_power_does_no_harm():
    both = replace(SMALL, power=0.1)
    channels, low = draw_channels(both, 10), replace(both, bands=both.bands[:1])
    alone = mean_rate(low, Channels(channels.fading[:, :4]), stages=6)
    assert mean_rate(both, channels, stages=6) == pytest.approx(alone, rel=2e-3)


@pytest.mark.parametrize(("stages", "count"), [(6, 200), (30, 1000)])
def test_wmmse_does_not_end_behind_water_filling(stages, count):
    system = replace(SMALL, users=4, antennas=4)
    channels = draw_channels(system, count)  # on one channel, either can end 5% ahead
    filled, weighted = (
        mean_rate(system, channels, stages=stages, precoding=name)
        for name in ("water-filling", "wmmse")
    )
    assert weighted >= filled * (1 - 1e-3)


def test_the_normalised_gradient_is_the_raw_one_on_the_papers_system():
    assert gradient_scale(System(), make_solver("gd", gradient="normalised")) == 1


@pytest.mark.parametrize("method", ["gd", "mbdu"])
def test_normalised_steps_and_their_training_do_not_depend_on_the_unit_of_the_rate(method):
    narrow = replace(TINY, bands=[Band(3.5e9, 1e4, 1)])
    wide = replace(TINY, bands=[Band(3.5e9, 64e4, 1)], power=640)
    solver, phases = make_solver(method, stages=3, outer=1, gradient="normalised", tolerance=0), []
    for system in narrow, wide:
        model = train(system, solver, Training(epochs=2, channels=2))
        phases.append(solve(system, model.solver, draw_channels(system, 2)).phases)
    np.testing.assert_allclose(*phases, atol=1e-6)


@pytest.mark.parametrize("method", ["gd", "lbfgs", "phasor", "gd-halving", "random"])
def test_a_history_runs_from_the_start_to_the_reported_rate(method, no_user_dropped):
    channels, histories = draw_channels(TINY, 3), []
    solver = make_solver(method, stages=3, outer=2, start="random", tolerance=0)
    solution = solve_recording(TINY, solver, channels, histories)
    np.testing.assert_array_equal(solution.rate, solve(TINY, solver, channels).rate)
    np.testing.assert_allclose(
        [each[0] for each in histories],
        solve(TINY, make_solver("random"), channels).rate,
        rtol=1e-5,
    )
    assert [len(each) - 1 for each in histories] == solution.evaluations.tolist()
    assert [each[-1] for each in histories] == solution.rate.tolist()


def test_flat_tables_serve_a_system_with_an_idle_band():
    weak, carriers = replace(TINY, power=1e-4), np.array([3.5e9, 17.5e9])
    tables = (
        {"coupling": CouplingTable(**coupling_arrays(weak, carriers))},
        {"cell": CellTable(carriers, varactor(range(8), carriers))},
    )
    for table in tables:
        assert mean_rate(replace(weak, **table), draw_channels(weak, 2), stages=2) > 0


@pytest.mark.parametrize("method", ["phasor", "lbfgs"])
def test_with_no_precoder_a_search_keeps_its_start_and_gains_with_its_budget(method):
    system = replace(SMALL, bands=[Band(3.5e9, 120e3, 1)])
    channels, link = draw_channels(system, 10), {"precoding": "none", "start": "prepared"}
    start = solve(system, make_solver("random", **link), channels).rate
    solvers = (make_solver(method, stages=n, outer=1, **link) for n in (1, 6, 18, 40))
    rates = np.array([solve(system, solver, channels).rate for solver in solvers])
    assert np.all(rates >= start * (1 - 1e-9))
    assert np.all(np.diff(rates.mean(axis=1)) >= 0) and rates[-1].mean() > 1.05 * start.mean()


@pytest.mark.parametrize("method", ["phasor", "lbfgs"])
def test_rounding_does_not_leave_a_search_below_its_rounded_start(method):
    system = replace(TINY, phase_bits=1)
    channels, short = draw_channels(system, 20), {"stages": 2, "outer": 1, "rounding": "nearest"}
    start, found = (
        solve(system, make_solver(name, start="random", **short), channels).rate
        for name in ("random", method)
    )
    assert np.all(found >= start * (1 - 1e-9)) and found.mean() > start.mean()


def test_wmmse_keeps_up_with_zero_forcing_where_users_outnumber_antennas():
    system = replace(SMALL, users=6)
    channels = draw_channels(system, 10)
    nulled, weighted = (
        mean_rate(system, channels, stages=6, start="random", precoding=name)
        for name in ("zero-forcing", "wmmse")
    )
    assert weighted >= nulled * (1 - 1e-3)


@pytest.mark.parametrize("precoding", ["water-filling", "wmmse", "zero-forcing", "none"])
def test_no_knowledge_is_the_limit_of_little_knowledge(precoding):
    channels = draw_channels(TINY, 20)
    none, little = (
        mean_rate(replace(TINY, csi_error=error), channels, "random", precoding=precoding)
        for error in (1, 0.999999)
    )
    assert none == pytest.approx(little, rel=0.02) and none > 0
