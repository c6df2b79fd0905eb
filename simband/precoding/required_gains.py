"""The last P1 under required gains, for which a search only pays a penalty."""

import numpy as np

from simband.arrays import Array, chosen
from simband.goals.penalised import Penalised
from simband.precoding.goal_step import Design
from simband.precoding.precoding import Precoding

_TIGHTENINGS, _TIGHTENING_STEPS = 8, 6
_SETTLED = 1e-3  # the relative gain of a tightening
_SPARE_GAIN = 2e-3  # a logarithm


def final_allocation(
    rule: Precoding, goal: Penalised, channel: Array, bandwidths: Array, last: Array | None
) -> Array:
    """The allocation to report, after a search has ended with the `last` one.

    The penalty leaves a target a little short, so more gain is asked until it is met.
    """
    found = [rule.final_allocation(channel, bandwidths, last)]
    if not goal.is_constrained:
        return found[0]
    margins = np.zeros((len(channel), goal.targets))
    highest = np.full(len(channel), -np.inf)
    is_going = np.ones(len(channel), bool)
    for _ in range(_TIGHTENINGS):
        design = Design(goal.system, channel, rule.precoders(channel, found[-1]), bandwidths)
        values = feasible_values(goal, design)
        higher = raised(margins, goal, design)
        has_gained = (values > highest) & ~np.isclose(values, highest, rtol=_SETTLED, atol=0)
        may_be_met = np.isinf(highest) & (higher != margins).any(axis=-1)
        is_going &= has_gained | may_be_met
        if not is_going.any():
            break
        highest = np.maximum(highest, values)
        margins = higher
        tighter = rule.for_goal(goal.with_margins(margins)) or rule
        refined = tighter.refine(channel, bandwidths, found[-1], _TIGHTENING_STEPS)
        found.append(chosen(is_going, refined, found[-1]))
    if last is not None:
        found.append(last)
    precoders = np.array([rule.precoders(channel, each) for each in found])
    # Where none meets the targets, the first stands: it does not give up all rate in vain.
    best = feasible_values(goal, Design(goal.system, channel, precoders, bandwidths)).argmax(axis=0)
    return np.array(found)[best, np.arange(len(channel))]


def feasible_values(goal: Penalised, design: Design) -> Array:
    """The goal's own value where the design meets every target, and else minus infinity."""
    outcome = goal.seen(design.outcome, design.channel, design.precoders)
    return np.where(goal.is_met(outcome), goal.goal.values(outcome), -np.inf)


def raised(margins: Array, goal: Penalised, design: Design) -> Array:
    """The margins [sample, target] on the required gains, raised by what the design still lacks."""
    return np.clip(margins + goal.shortfalls(design.outcome) + _SPARE_GAIN, 0, 1)
