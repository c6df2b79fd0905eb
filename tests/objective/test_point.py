"""The derivative of the phasors, through which training differentiates."""

import pickle
from dataclasses import replace

import numpy as np
import pytest
import written_out
from support import SMALL, error

from simband import Band, Objective, draw_channels, evaluate

WIDE = [Band(3.5e9, 120e3, 40), Band(8e9, 480e3, 1)]  # more subcarriers than nodes


@pytest.mark.parametrize(
    "cell", ["ideal", "delay-line", pytest.param(written_out.TABLE, id="table")]
)
@pytest.mark.parametrize(
    ("changes", "precoding"),
    [
        ({}, "water-filling"),
        ({"model": "cascade"}, "wmmse"),
        ({"bands": WIDE}, "zero-forcing"),
        ({"receiver_layers": 2}, "svd"),
        ({"receiver_layers": 0, "bands": WIDE}, "water-filling"),
        ({"receiver_layers": 1, "layers": 0}, "water-filling"),
    ],
)
def test_the_phasors_pullback_agrees_with_central_differences(cell, changes, precoding):
    system = replace(SMALL, cell=cell, **changes)
    objective = Objective(system, draw_channels(system, 2), precoding=precoding)
    rng = np.random.default_rng(0)
    phases = rng.uniform(0, 2 * np.pi, objective.shape)
    point = objective.allocate(phases)
    direction = rng.standard_normal((*point.band_phasors.shape, 2)) @ [1, 1j]

    def paired(phases):
        return np.sum(1j * direction * objective.at(phases).band_phasors, axis=(1, 2, 3)).real

    turns = rng.standard_normal((3, *phases.shape))
    numeric = [(paired(phases + 1e-6 * t) - paired(phases - 1e-6 * t)) / 2e-6 for t in turns]
    analytic = np.sum(point.phasor_pullback(direction) * turns, axis=(2, 3))
    assert error(analytic, np.array(numeric)) < 1e-5


@pytest.mark.parametrize("changes", [{}, {"receiver_layers": 0}, {"model": "cascade"}])
def test_with_no_sim_a_point_has_a_value_and_empty_derivatives(changes):
    system = replace(SMALL, layers=0, **changes)
    channels = draw_channels(system, 1)
    point = Objective(system, channels[0]).allocate(np.empty(system.phase_shape))
    assert point.value == pytest.approx(evaluate(system, channels[0], []).rate[0])
    assert point.hessian_product(point.gradient()).shape == (0, system.atoms)


def test_an_objective_can_be_sent_to_another_process():
    system = replace(SMALL, receiver_layers=1, cell="delay-line")
    objective = Objective(system, draw_channels(system, 1)[0])
    phases = np.ones(objective.shape)
    objective.allocate(phases).release()
    copy = pickle.loads(pickle.dumps(objective))
    np.testing.assert_allclose(copy.at(2 * phases).gradient(), objective.at(2 * phases).gradient())
