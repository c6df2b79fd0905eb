"""The training gradient through the warm-up, against MBDU written out on public names."""

from dataclasses import replace

import numpy as np
import pytest
from support import TINY, error

from simband import Band, Channels, Objective, Training, draw_channels, make_solver, train

SYSTEM = replace(TINY, bands=[Band(3.5e9, 1e6, 2), Band(7e9, 1e6, 1)], power=0.1)
DRAWN = draw_channels(SYSTEM, 1)
CHANNELS = Channels(DRAWN.fading, DRAWN.random_phases(SYSTEM))
STAGES = 2


class WrittenOut:
    """MBDU with no precoder. It keeps the powers of its first run, as training holds them fixed."""

    def __init__(self, goal, outer):
        self.objective = Objective(SYSTEM, CHANNELS, precoding="none", goal=goal, tolerance=0)
        self.outer = outer
        self.powers = {}

    def hold_powers(self, block, phases):
        if block not in self.powers:
            is_warming_up = block < self.outer / 2
            design = self.objective.warm_up if is_warming_up else self.objective.allocate
            self.powers[block] = design(phases).allocation
        self.objective.hold(self.powers[block])

    def values(self, parameters):
        """The goal's value after each outer iteration."""
        phases, values = CHANNELS.phases, []
        self.hold_powers(0, phases)
        for block in range(self.outer):
            velocity = 0
            for stage in range(STAGES):
                own = {name: each[block, stage] for name, each in parameters.items()}
                ahead = phases + own["look_ahead"] * velocity
                direction = self.objective.at(ahead).gradient(own["band_steps"])
                velocity = own["momentum"] * velocity + direction
                phases = ahead + velocity
            self.hold_powers(block + 1, phases)
            values.append(self.objective.at(phases).value[0])
        return np.array(values)

    def gradient(self, parameters, blockwise):
        """[outer, parameter] by central differences."""
        self.values(parameters)
        slopes = {name: np.zeros_like(each) for name, each in parameters.items()}
        for name, each in parameters.items():
            for index in np.ndindex(each.shape):
                step = np.zeros_like(each)
                step[index] = 1e-6
                up, down = (self.values({**parameters, name: each + s}) for s in (step, -step))
                slopes[name][index] = (up - down)[index[0] if blockwise else -1] / 2e-6
        return by_block(slopes)


def by_block(parameters):
    return np.hstack([each.reshape(len(each), -1) for _, each in sorted(parameters.items())])


def training_gradient(solver, backprop):
    """[outer, parameter] up to a factor, from Adam's first step, which is g/(|g| + ε)."""
    recipe = Training(epochs=1, batch=1, learning_rate=1, backprop=backprop)
    learned = train(SYSTEM, solver, recipe, channels=CHANNELS).solver.parameters
    step = by_block(learned) - by_block(solver.parameters)
    return step / (1 - np.abs(step))


@pytest.mark.parametrize("backprop", ["full", "blockwise"])
@pytest.mark.parametrize(("goal", "outer"), [("sum-rate", 1), ("sum-rate", 3), ("max-min", 4)])
def test_training_gradient_against_finite_differences(goal, outer, backprop):
    generator = np.random.default_rng(0)
    parameters = {
        "band_steps": generator.uniform(0.05, 0.15, (outer, STAGES, 2)),
        "momentum": generator.uniform(0.1, 0.3, (outer, STAGES)),
        "look_ahead": generator.uniform(0.4, 0.6, (outer, STAGES)),
    }
    link = {"precoding": "none", "goal": goal, "tolerance": 0, "gradient": "raw"}
    solver = make_solver("mbdu", stages=STAGES, outer=outer, parameters=parameters, **link)
    found = training_gradient(solver, backprop)
    expected = WrittenOut(goal, outer).gradient(parameters, backprop == "blockwise")
    # Clipping scales each block that learns on its own, or else the whole.
    axis = 1 if backprop == "blockwise" else None
    found, expected = (g / np.linalg.norm(g, axis=axis, keepdims=True) for g in (found, expected))
    assert error(found, expected) < 1e-4
