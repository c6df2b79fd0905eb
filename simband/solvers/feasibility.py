"""After the search: moving the phases just far enough for the targets to get their gains."""

import numpy as np

from simband.arrays import Array, squared, transposed
from simband.objective.objective import Objective
from simband.precoding.goal_ascent import NEARLY_MET
from simband.precoding.goal_step import Design
from simband.solvers.phasor.step import Sinusoids

_MOST_STEPS = 20
_DAMPING, _LONGEST = 0.1, 0.8  # the longest step is shared among the layers


def with_targets_met(objective: Objective, phases: Array) -> Array:
    """Phases [sample, layer, atom] after Newton's steps on the gains, with the precoders kept.

    The search only pays a penalty for a weak target, and so ends a little short of the constraint.
    """
    if objective.allocation is None:
        objective.allocate(phases)
    assert objective.allocation is not None
    goal, evaluator, widths = objective.goal, objective.evaluator, objective.system.widths / 1e6
    for _ in range(_MOST_STEPS):
        channel = evaluator.channel_at(phases)
        precoders = objective.precoding.precoders(channel.matrix, objective.allocation)
        design = Design(channel.matrix, precoders, widths)
        shortfalls = goal.shortfalls(design.outcomes)
        if not (is_short := shortfalls.max(axis=-1) > NEARLY_MET).any():
            break
        evaluator.log.count_only(is_short)
        # Climb Σ missing·ln(gain), which must rise by Σ missing².
        missing = np.maximum(shortfalls, 0) * is_short[:, None]
        gains = squared(design.at_targets).sum(axis=(1, 3)) + 1e-300
        by_stream = 2 * (missing / gains)[:, None, :, None] * design.at_targets.conj()
        sensitivity = np.zeros_like(channel.matrix)
        sensitivity[:, :, goal.users :] = by_stream @ transposed(precoders)
        sinusoids = Sinusoids.of(channel.phasors(channel.adjoint(sensitivity)), channel.turn_rates)
        turn = sinusoids.towards_peak(_DAMPING)
        rise = (turn * sinusoids.slope).sum(axis=(1, 2)) + 1e-300
        length = np.minimum((missing**2).sum(axis=-1) / rise, _LONGEST / np.sqrt(phases.shape[1]))
        phases = phases + length[:, None, None] * turn
    evaluator.log.count_only(True)
    return phases
