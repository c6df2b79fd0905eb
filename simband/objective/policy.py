"""Which powers or precoders a search holds at each step. No solver or rule decides that itself.

P1 at poor phases silences most users, and a silent user has no gradient with which to win its
power back. So a search *warms up* with equal powers, lets P1 follow it by one round at a time, and
may later *revive* all users. `Objective.allocate` alone is always the whole of P1.
"""

from typing import TYPE_CHECKING

import numpy as np

from simband.arrays import Array, chosen, diagonal, squared
from simband.goals.penalised import Penalised
from simband.objective.point import Point
from simband.precoding.goal_step import Design, Rows
from simband.precoding.precoding import Precoding, equal_powers
from simband.precoding.uplink_guide import UplinkGuide
from simband.precoding.zero_forcing import ZeroForcing

if TYPE_CHECKING:
    from simband.objective.objective import Objective

_AFRESH_EVERY = 5  # steps, for a rule whose rounds never revive a silent stream
_AFRESH_ROUNDS = 2
# Steps. With no precoder, the phases must form the nulls before P1 can see who is worth serving.
_REVIVING_WITH_PRECODER, _REVIVING_WITHOUT_PRECODER = 30, 85
# Meanwhile the users' mean SNR is held to 10, and rises from step 50 on.
_REVIVING_STEPS, _REVIVING_SNRS = (50, 84), (10, 1e4)
# With a precoder, this share of the power is spread over all streams, from the first step on.
_POOLING_STEPS, _POOLED = (0, 25), (0.3, 1e-3)
_STEPS_WITHOUT_AIMING = 35  # of each round, in which only the phases serve a required gain
_TIGHTENINGS, _TIGHTENING_STEPS = 8, 6
_SPARE_GAIN = 2e-3  # a logarithm


def needs_warm_up(objective: "Objective") -> bool:
    """Whether P1 at poor phases would silence users for good."""
    return not (objective.precoding.is_digital or objective.goal.equalises)


def warm_up_steps(objective: "Objective", steps: int) -> int:
    """How many of a search's `steps` keep equal powers: the first half, or none."""
    return -(-steps // 2) if needs_warm_up(objective) else 0


def allocated(objective: "Objective", phases: Array, step: int, steps: int) -> Point:
    """The point at step number `step` of `steps`: with equal powers at first, then with P1's."""
    if step < warm_up_steps(objective, steps):
        return objective.serve_all(phases)
    return objective.allocate(phases)


def serving_all(objective: "Objective", channel: Array, snr: float | None) -> Array:
    """An allocation with equal powers, so that every user shapes the phases.

    With no precoder, it sends so little that the users' mean SNR is at most `snr`. Deep nulls then
    do not hold the phases back.
    """
    rule = objective.precoding
    goal = objective.goal
    rows = Rows.of(channel, goal.system.users).users
    share = np.ones(len(rows))
    if snr and not rule.is_digital:
        subcarriers, users = rows.shape[-3:-1]
        mean_snr = squared(diagonal(rows)).mean(axis=(-2, -1)) / (subcarriers * users)
        share = snr / np.maximum(mean_snr, snr)
    if not goal.is_sum_rate:
        soft = goal.softened(is_fair=rule.is_digital or goal.equalises)
        # The targets count as if all power were sent.
        rule = rule.for_goal(soft.with_margins(np.log(share)[:, None])) or rule
    return rule.from_powers(channel, equal_powers(rows) * share[:, None, None], objective.widths)


class Following:
    """P1 for a search that takes long steps: it advances by one round at each.

    The warm-up takes its share of `span` steps. The objective always holds the latest allocation,
    although the points may come from a rule that guides the phases better.
    """

    def __init__(self, objective: "Objective", span: int) -> None:
        rule = objective.precoding
        self._objective = objective
        self._guided = objective
        self._steps_in_round = 0
        self.reviving_steps = 0 if rule.is_digital else _REVIVING_WITHOUT_PRECODER
        if rule.is_digital and not rule.revives_streams:
            self._guided = objective.with_precoding(UplinkGuide(objective.goal))
            self.reviving_steps = _REVIVING_WITH_PRECODER
        # On several subcarriers the users can take turns, so they need fewer nulls.
        self._has_turns = objective.system.subcarriers > 1
        self.warm_up_steps = warm_up_steps(objective, span // 2 if self._has_turns else span)

    def at(self, phases: Array, step: int) -> Point:
        """The point at step number `step`, counted from 0."""
        objective = self._objective
        guided = self._guided
        if step < self.warm_up_steps:
            return objective.serve_all(phases)
        channel = objective.channel_at(phases)
        if guided is objective:
            objective.hold(self._advanced(channel, step))
            return objective.at(phases)
        rule = objective.precoding
        widths = objective.widths
        allocation = self._guiding(channel, step)
        guided.hold(allocation)
        aimed = rule.from_precoders(
            channel, guided.precoding.precoders(channel, allocation), widths
        )
        self._steps_in_round += 1
        is_early = self._steps_in_round <= _STEPS_WITHOUT_AIMING and not objective.goal.equalises
        if is_early or not objective.goal.is_constrained:
            objective.hold(aimed)
            return guided.at(phases)
        # The guide's beams know nothing of the targets, so now they only start a round of P1.
        if objective.goal.equalises and (last := objective.allocation) is not None:
            kept = rule.from_precoders(channel, rule.precoders(channel, last), widths)
            aimed = chosen(aimed["value"] > kept["value"], aimed, kept)
        objective.hold(aimed)
        return objective.allocate(phases, 1)

    def worth(self, point: Point, phases: Array, step: int) -> Array:
        """The value by which the `point` of that step is ranked.

        Equal powers steer the warm-up, but what counts is what P1 would make of its phases.
        """
        if step < self.warm_up_steps:
            return self._objective.estimate(phases)
        return point.rate if self._guided is self._objective else self._objective.at(phases).rate

    def reviving(self, phases: Array, step: int) -> Point:
        """The point at one of the `reviving_steps`, after the last of which P1 starts anew."""
        snr = np.exp(np.interp(step, _REVIVING_STEPS, np.log(_REVIVING_SNRS)))
        point = self._guided.serve_all(phases, snr)
        if step + 1 == self.reviving_steps:
            self._guided.hold(None)
            self._steps_in_round = 0
        return point

    def _advanced(self, channel: Array, step: int) -> Array:
        objective = self._objective
        rule = objective.precoding
        last = objective.allocation
        if last is None:
            return rule.allocate(channel, objective.widths, None, rule.opening_rounds)
        # Powers on one subcarrier do better if they stay with the nulls that have formed.
        if rule.revives_streams or not self._has_turns or step % _AFRESH_EVERY:
            return rule.allocate(channel, objective.widths, last, 1)
        if objective.goal.is_sum_rate:
            return rule.allocate(channel, objective.widths, last)
        return rule.allocate(channel, objective.widths, None, _AFRESH_ROUNDS)

    def _guiding(self, channel: Array, step: int) -> Array:
        """The guide's next allocation. Where users compete for a place, others may be chosen."""
        objective = self._objective
        system = objective.system
        widths = objective.widths
        is_crowded = system.users > system.antennas
        pooled = np.exp(np.interp(step, _POOLING_STEPS, np.log(_POOLED)))
        guide = UplinkGuide(objective.goal, min(_POOLED) if is_crowded else pooled)
        best = guide.allocate(channel, widths, self._guided.allocation)
        rivals = []
        if is_crowded:
            nulling = ZeroForcing().for_goal(objective.goal) or ZeroForcing()
            rivals.append(nulling.allocate(Rows.of(channel, system.users).users, widths))
        if self._has_turns and step and step % _AFRESH_EVERY == 0:
            rule = objective.precoding
            afresh = rule.precoders(channel, rule.allocate(channel, widths, None, _AFRESH_ROUNDS))
            rivals.append(squared(afresh).sum(axis=-2))
        for powers in rivals:
            rival = guide.allocate(channel, widths, guide.from_powers(channel, powers, widths))
            best = chosen(rival["value"] > best["value"], rival, best)
        return best


def final_allocation(
    rule: Precoding, goal: Penalised, channel: Array, widths: Array, last: Array | None
) -> Array:
    """The allocation to report, after a search has ended with the `last` one.

    The penalty leaves a target a little short, so more gain is asked until it is met.
    """
    found = [rule.allocate(channel, widths, last)]
    if not goal.is_constrained:
        return found[0]
    margins = np.zeros((len(channel), goal.targets))
    for _ in range(_TIGHTENINGS):
        design = Design(goal.system, channel, rule.precoders(channel, found[-1]), widths)
        margins = raised(margins, goal, design)
        tighter = rule.for_goal(goal.with_margins(margins)) or rule
        found.append(tighter.allocate(channel, widths, found[-1], _TIGHTENING_STEPS))
    if last is not None:
        found.append(last)
    precoders = np.array([rule.precoders(channel, each) for each in found])
    outcomes = goal.seen(
        Design(goal.system, channel, precoders, widths).outcome, channel, precoders
    )
    # Where none meets the targets, the first stands: it does not give up all rate in vain.
    best = np.where(goal.is_met(outcomes), goal.goal.values(outcomes), -np.inf).argmax(axis=0)
    return np.array(found)[best, np.arange(len(channel))]


def raised(margins: Array, goal: Penalised, design: Design) -> Array:
    """The margins [sample, target] on the required gains, raised by what the design still lacks."""
    return np.clip(margins + goal.shortfalls(design.outcome) + _SPARE_GAIN, 0, 1)
