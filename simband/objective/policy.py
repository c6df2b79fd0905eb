"""Which powers or precoders a search holds at each step. No solver or rule decides that itself.

P1 at poor phases silences most users, and a silent user has no gradient with which to win its
power back. So a search *warms up* with equal powers, lets P1 follow it by one round at a time, and
may later *revive* all users. `Objective.allocate` alone is always the whole of P1.
"""

import math
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from simband.arrays import TINY, Array, chosen, diagonal, squared
from simband.goals.penalised import Penalised
from simband.objective.point import Point
from simband.precoding.goal_step import Design, Rows
from simband.precoding.precoding import Precoding, equal_powers
from simband.precoding.rates import DownlinkRate
from simband.precoding.uplink_guide import UplinkGuide

if TYPE_CHECKING:
    from simband.objective.objective import Objective

# Where serving all users at once reaches this share of the rate in turns, deeper nulls may win.
_WORTH_NULLING = 0.6
# Steps between new choices of the users, where P1's rounds alone would stay with the last choice.
_AFRESH_EVERY = 5
_AFRESH_ROUNDS = 2
_OPENING_ROUNDS = 60  # for a goal that reads the channel, whose whole P1 may drop users
# Steps. With no precoder, the phases must form the nulls before P1 can see who is worth serving.
_REVIVING_WITH_PRECODER, _REVIVING_WITHOUT_PRECODER = 30, 85
# Meanwhile the users' mean SNR is held to 10, and rises from step 50 on.
_REVIVING_STEPS, _REVIVING_SNRS = (50, 84), (10, 1e4)
# With a precoder, this share of the power is spread over all streams, from the first step on.
_POOLING_STEPS, _POOLED = (0, 25, 30), (0.6, 1e-2, 1e-3)
# At first only the phases serve a required gain. P1 would give all power to the band that reaches
# the target best at poor phases, and the phases would then never help the other bands.
_STEPS_WITHOUT_AIMING = 5
_AIMING_ROUNDS = 5  # of P1 at each later step, since beams turn to a target only slowly
_TIGHTENINGS, _TIGHTENING_STEPS = 8, 6
_SETTLED = 1e-3  # the relative gain of a tightening
_SPARE_GAIN = 2e-3  # a logarithm


def needs_warm_up(objective: "Objective") -> bool:
    """Whether P1 at poor phases would silence users for good."""
    return not (objective.precoding.is_digital or objective.goal.equalises)


def warm_up_steps(objective: "Objective", steps: int) -> int:
    """How many of a search's `steps` keep equal powers: the first half, or none."""
    return math.ceil(steps / 2) if needs_warm_up(objective) else 0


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


def following(objective: "Objective", span: int) -> "Following":
    """P1 for a search that takes long steps. The warm-up takes its share of `span` steps."""
    rule = objective.precoding
    if not rule.is_digital or rule.revives_streams:
        return Following(objective, span)
    return (_Aiming if objective.goal.is_constrained else _Guided)(objective, span)


class Following:
    """After the warm-up P1 advances by a round at each step, and at times it starts afresh.

    The objective always holds the latest allocation.
    """

    def __init__(self, objective: "Objective", span: int) -> None:
        self._objective = objective
        self._searched = objective  # the one whose points the search gets
        self._has_turns = objective.system.subcarriers > 1  # the users can take turns on them
        self._is_crowded = objective.system.users > objective.system.antennas
        self._least_warm_up = self._whole_warm_up = warm_up_steps(objective, span)
        if self._has_turns and not objective.precoding.is_digital:
            # Without a warm-up, even a goal that equalises would settle for turns.
            self._least_warm_up = self._whole_warm_up = math.ceil(span / 2)
            if not objective.goal.is_constrained:  # turns need no nulls, so half of it may do
                self._least_warm_up = math.ceil(span / 4)
        self._warm_up_steps = np.array(self._least_warm_up)  # for each sample, once they differ
        self.reviving_steps = 0 if objective.precoding.is_digital else _REVIVING_WITHOUT_PRECODER

    def at(self, phases: Array, step: int) -> Point:
        """The point at step number `step`, counted from 0."""
        objective = self._objective
        channel = objective.channel_at(phases)
        is_warming_up = step < self._warm_up_steps
        if is_warming_up.all():
            objective.hold(serving_all(objective, channel, None))
        elif is_warming_up.any():
            equal = serving_all(objective, channel, None)
            objective.hold(chosen(is_warming_up, equal, self._advanced(channel, step)))
        else:
            objective.hold(self._advanced(channel, step))
        if step < self._least_warm_up < self._whole_warm_up:
            needs_nulls = _share_of_turns(objective, channel) > _WORTH_NULLING
            self._warm_up_steps = np.where(needs_nulls, self._whole_warm_up, self._warm_up_steps)
        return objective.at(phases)

    def worth(self, point: Point, phases: Array, step: int) -> Array:
        """The value by which the `point` of that step is ranked.

        Equal powers steer the warm-up, but what counts is what P1 would make of its phases.
        """
        is_warming_up = step < self._warm_up_steps
        if not is_warming_up.any():
            return point.value
        return np.where(is_warming_up, self._objective.estimate(phases), point.value)

    def reviving(self, phases: Array, step: int) -> Point:
        """The point at one of the `reviving_steps`, after the last of which P1 starts anew."""
        snr = np.exp(np.interp(step, _REVIVING_STEPS, np.log(_REVIVING_SNRS)))
        point = self._searched.serve_all(phases, snr)
        if step + 1 == self.reviving_steps:
            self._searched.hold(None)
        return point

    def _advanced(self, channel: Array, step: int) -> Array:
        """P1's next allocation."""
        objective = self._objective
        last = objective.allocation
        allocate = partial(objective.precoding.allocate, channel, objective.widths)
        if last is None:
            return allocate(None, _OPENING_ROUNDS if objective.goal.reads_channel else None)
        if not self._chooses_users_anew(step):
            return allocate(last, 1)
        afresh = allocate(None, _AFRESH_ROUNDS)
        if objective.goal.reads_channel:  # it climbs slowly, so a fresh start is often behind
            return _better(afresh, allocate(last, 1))
        return afresh

    def _chooses_users_anew(self, step: int) -> bool:
        """Whether P1 starts afresh at this step. It does where users compete for a place."""
        rule = self._objective.precoding
        climbs_slowly = rule.is_digital and self._objective.goal.reads_channel
        if rule.revives_streams and not climbs_slowly:
            return False
        if step < _AFRESH_EVERY:  # on one subcarrier, so early a choice would drop too many users
            return self._has_turns and self._is_crowded
        return step % _AFRESH_EVERY == 0 and (self._has_turns or self._is_crowded)


class _Guided(Following):
    """Held precoders would confine the phases, so the search holds the powers of `UplinkGuide`."""

    def __init__(self, objective: "Objective", span: int) -> None:
        super().__init__(objective, span)
        self._guide = UplinkGuide(objective.goal)
        self._searched = objective.with_precoding(self._guide)
        self.reviving_steps = _REVIVING_WITH_PRECODER

    def at(self, phases: Array, step: int) -> Point:
        self._objective.hold(self._from_guide(self._objective.channel_at(phases), step))
        return self._searched.at(phases)

    def _from_guide(self, channel: Array, step: int) -> Array:
        """Advance the guide, and give P1's allocation for its beams."""
        objective = self._objective
        guiding = self._guiding(channel, step)
        self._searched.hold(guiding)
        return objective.precoding.from_precoders(channel, guiding["precoders"], objective.widths)

    def _guiding(self, channel: Array, step: int) -> Array:
        """The guide's next allocation. Some power is pooled first, so that no stream is silent."""
        objective = self._objective
        widths = objective.widths
        rule = objective.precoding
        last = self._searched.allocation
        if last is None:
            rows = Rows.of(channel, objective.system.users).users
            last = self._guide.from_powers(channel, equal_powers(rows), widths)

        def advanced_from(powers: Array, rounds: int = 1) -> Array:
            records = last.copy()
            records["powers"] = powers
            return self._guide.allocate(channel, widths, records, rounds)

        pooled = np.exp(np.interp(step, _POOLING_STEPS, np.log(_POOLED)))
        if self._is_crowded:  # some must fall silent
            pooled = min(_POOLED)
        powers = last["powers"]
        powers = powers + pooled * (powers.mean((1, 2), keepdims=True) - powers)
        if objective.goal.is_sum_rate and self._has_turns and not self._is_crowded:
            # Here a second round shares out the subcarriers better than a new choice of users.
            return advanced_from(powers, rounds=2)
        advanced = advanced_from(powers)
        if not self._chooses_users_anew(step):
            return advanced
        afresh = rule.precoders(channel, rule.allocate(channel, widths, rounds=0))
        return _better(advanced_from(squared(afresh).sum(axis=-2)), advanced)


class _Aiming(_Guided):
    """For a required gain. The guide's beams ignore the targets, so they are only P1's start."""

    def at(self, phases: Array, step: int) -> Point:
        objective = self._objective
        if step >= _STEPS_WITHOUT_AIMING:
            objective.hold(self._advanced(objective.channel_at(phases), step))
            return objective.at(phases)
        point = super().at(phases, step)
        objective.at(phases)  # for whoever watches it for feasible designs
        return point

    def reviving(self, phases: Array, step: int) -> Point:
        """Serve all users by proportional fairness, with a soft penalty for a missing gain."""
        objective = self._objective
        channel = objective.channel_at(phases)
        fair = objective.precoding.for_goal(objective.goal.softened(is_fair=True))
        assert fair is not None
        equal = serving_all(objective, channel, None)
        objective.hold(fair.allocate(channel, objective.widths, equal, _AFRESH_ROUNDS))
        self._searched.hold(None)
        return objective.at(phases)

    def _advanced(self, channel: Array, step: int) -> Array:
        objective = self._objective
        rule = objective.precoding
        last = objective.allocation
        allocate = partial(rule.allocate, channel, objective.widths)
        start = self._from_guide(channel, step)
        # At times the last beams do not compete, so that a user whom they dropped can return.
        if last is not None and step % _AFRESH_EVERY:
            kept = rule.from_precoders(channel, last["precoders"], objective.widths)
            start = _better(start, kept)
        advanced = allocate(start, _AIMING_ROUNDS)
        if not self._chooses_users_anew(step):
            return advanced
        return _better(allocate(None, _AFRESH_ROUNDS), advanced)


def _share_of_turns(objective: "Objective", channel: Array) -> Array:
    """The held allocation's sum rate, over that with one user on each subcarrier."""
    assert objective.allocation is not None
    users = objective.system.users
    precoders = objective.precoding.precoders(channel, objective.allocation)
    together = DownlinkRate(Rows.of(channel, users).users, precoders, objective.widths)
    in_turns = np.log1p(users * together.signal.max(axis=-1)) @ objective.widths / np.log(2)
    return objective.evaluator.as_given(together.value / (in_turns + TINY))


def _better(one: Array, other: Array) -> Array:
    """For each sample, the one of two records that has the higher value."""
    return chosen(one["value"] > other["value"], one, other)


def final_allocation(
    rule: Precoding, goal: Penalised, channel: Array, widths: Array, last: Array | None
) -> Array:
    """The allocation to report, after a search has ended with the `last` one.

    The penalty leaves a target a little short, so more gain is asked until it is met.
    """
    found = [rule.final_allocation(channel, widths, last)]
    if not goal.is_constrained:
        return found[0]
    margins = np.zeros((len(channel), goal.targets))
    highest = np.full(len(channel), -np.inf)
    for _ in range(_TIGHTENINGS):
        design = Design(goal.system, channel, rule.precoders(channel, found[-1]), widths)
        values = feasible_values(goal, design)
        higher = raised(margins, goal, design)
        has_gained = (values > highest) & ~np.isclose(values, highest, rtol=_SETTLED, atol=0)
        may_be_met = np.isinf(highest) & (higher != margins).any(axis=-1)
        if not (has_gained | may_be_met).any():
            break
        highest = np.maximum(highest, values)
        margins = higher
        tighter = rule.for_goal(goal.with_margins(margins)) or rule
        found.append(tighter.allocate(channel, widths, found[-1], _TIGHTENING_STEPS))
    if last is not None:
        found.append(last)
    precoders = np.array([rule.precoders(channel, each) for each in found])
    # Where none meets the targets, the first stands: it does not give up all rate in vain.
    best = feasible_values(goal, Design(goal.system, channel, precoders, widths)).argmax(axis=0)
    return np.array(found)[best, np.arange(len(channel))]


def feasible_values(goal: Penalised, design: Design) -> Array:
    """The goal's own value where the design meets every target, and else minus infinity."""
    outcome = goal.seen(design.outcome, design.channel, design.precoders)
    return np.where(goal.is_met(outcome), goal.goal.values(outcome), -np.inf)


def raised(margins: Array, goal: Penalised, design: Design) -> Array:
    """The margins [sample, target] on the required gains, raised by what the design still lacks."""
    return np.clip(margins + goal.shortfalls(design.outcome) + _SPARE_GAIN, 0, 1)
