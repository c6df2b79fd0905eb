from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import TINY, error, systems

from simband import Channels, InputError, Objective, System, check_gradient, draw_channels
from simband.objective.point import Point

precodings = st.sampled_from(["water-filling", "wmmse"])
models = st.sampled_from(["circuit", "circuit", "one-way", "cascade"])


@pytest.mark.parametrize(("tolerance", "allowed"), [(0, 2e-7), (1e-6, 3e-6)])
def test_reference_rates_and_gradients(reference, tolerance, allowed):
    system, data = reference
    objective = Objective(system, data["fading"], tolerance=tolerance)
    objective.hold(data["powers"][None] / system.power)
    point = objective.at(data["phases"])
    np.testing.assert_allclose(point.band_rates, data["band_rates"], rtol=max(tolerance, 1e-9))
    assert error(point.band_gradients, data["band_gradients"]) < allowed


@given(systems(), models, precodings)
def test_gradient_and_hessian_product_against_finite_differences(system, model, precoding):
    # A moderate SNR: a deep null curves too sharply for finite differences.
    system = replace(system, model=model, power=1e-3)
    channels = draw_channels(system, 2)
    objective = Objective(system, channels.fading, precoding=precoding, tolerance=1e-13)
    phases, rng = channels.random_phases(system), np.random.default_rng(0)
    direction, weights = rng.standard_normal(phases.shape), rng.uniform(1, 2, len(system.bands))
    point, step = objective.at(phases), 1e-6
    up, down = objective.at(phases + step * direction), objective.at(phases - step * direction)
    noise = 1e-7 * point.value.max()

    slopes = np.sum(point.band_gradients * direction[:, None], axis=(2, 3))
    np.testing.assert_allclose(
        slopes, (up.band_rates - down.band_rates) / (2 * step), rtol=1e-5, atol=noise
    )
    change = (up.gradient(weights) - down.gradient(weights)) / (2 * step)
    product = point.hessian_product(direction.ravel(), weights)
    assert np.linalg.norm(product - change) <= 1e-5 * np.linalg.norm(change) + 10 * noise


def test_the_real_part_of_the_phasors_is_the_slope_in_amplitude():
    channels = draw_channels(TINY, 1)
    phases, held = channels.random_phases(TINY), None
    points = []
    for loss in 1.0, 1.0 - 1e-5, 1.0 + 1e-5:
        objective = Objective(replace(TINY, insertion_loss_db=loss), channels.fading, tolerance=0)
        objective.hold(held)
        points.append(objective.at(phases))
        held = objective.allocation
    slope = (points[1].value - points[2].value) / (2e-5 * np.log(10) / 20)
    assert points[0].band_phasors.real.sum() == pytest.approx(slope[0], rel=1e-6)


def test_a_batch_equals_its_channels_one_by_one():
    system = System()  # large enough for the batch to take the bouncing path
    channels = draw_channels(system, 6)
    phases = channels.random_phases(system)
    together = Objective(system, channels.fading).at(phases)
    alone = Objective(system, channels.fading[4]).at(phases[4])
    assert alone.value == pytest.approx(together.value[4], rel=1e-6)
    assert error(alone.gradient(), together.gradient()[4]) < 1e-6


def test_the_gradient_checker_notices_a_wrong_gradient(monkeypatch):
    channels = draw_channels(TINY, 1)
    objective, phases = Objective(TINY, channels.fading[0]), channels.random_phases(TINY)[0]
    assert check_gradient(objective, phases) < 1e-6
    monkeypatch.setattr(Point, "gradient", lambda self: 1.01 * self.band_gradients.sum(axis=0))
    assert check_gradient(objective, phases) == pytest.approx(0.01, rel=0.01)


def test_only_new_phases_count_as_evaluations():
    objective, phases = Objective(TINY, draw_channels(TINY, 1).fading[0]), np.ones((2, 6))
    objective.allocate(phases)
    first = objective.at(phases).value
    assert objective.evaluations == 1
    phases[0, 0] += 1  # in place, as a user's loop might
    assert objective.at(phases).value != first
    assert objective.evaluations == 2


def test_streams_are_separate_and_do_not_depend_on_the_split():
    whole = draw_channels(TINY, 400, seed=3)
    part = draw_channels(TINY, 2, seed=3, first=5)
    np.testing.assert_array_equal(part.fading, whole.fading[5:7])
    np.testing.assert_array_equal(part.random_phases(TINY), whole.random_phases(TINY)[5:7])
    assert np.mean(np.abs(whole.fading) ** 2) == pytest.approx(1, abs=0.02)
    assert abs(np.mean(whole.fading**2)) < 0.02
    for other in draw_channels(TINY, 400, seed=3, stream="training"), draw_channels(TINY, 400):
        assert not np.isin(other.fading, whole.fading).any()


def test_bad_arrays_are_refused():
    with pytest.raises(InputError, match=r"\(8, 2, 5\), expected \(8, 2, 6\)"):
        Objective(TINY, np.ones((8, 2, 5)))
    with pytest.raises(InputError, match="NaN"):
        Channels(np.full((8, 2, 6), np.nan))
    with pytest.raises(InputError, match=r"system\.layers"):
        System(layers=10**400)
    with pytest.raises(InputError, match="seed"):
        draw_channels(TINY, 1, seed=-1)
    with pytest.raises(InputError, match="'training'"):
        draw_channels(TINY, 1, stream="train")


def test_complex_phases_are_refused():
    objective, phases = Objective(TINY, draw_channels(TINY, 1).fading[0]), np.ones((2, 6))
    for call in objective.at, objective.loss, objective.at(phases).hessian_product:
        with pytest.raises(InputError, match="is complex"):
            call(np.exp(1j * phases))
