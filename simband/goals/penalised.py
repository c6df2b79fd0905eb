"""The goal that a search climbs: at the size of a sum rate, with a penalty for weak targets."""

import copy
from functools import cache
from typing import NamedTuple

import numpy as np

from simband.arrays import Array
from simband.channel.model import ChannelRows
from simband.goals.built_in import ProportionalFair
from simband.goals.goal import Goal, Outcome, finite_values

NEARLY_MET = 0.02  # the logarithm of a gain that may be missing, which is 0.087 dB
_STEP = 5e-3  # of the differences, relative. It also rounds off a kink in a user's goal
_GAIN_STEP = 2e-4  # shorter, since a loose constraint rests very near to where its penalty begins
_LEAST_RATE = 1e-12  # of the sum, so that a goal may take the logarithm of a silent user's rate
_STIFFNESS, _STEEPEST = 40.0, 4.0  # of the penalty, by the logarithm of a target's gain
_SOFT = 3.0  # the stiffness while all users are served, when a search takes long steps
_SPARE = 0.01  # the penalty begins this far above the required gain, as it yields a little
_MOST_SHRINKING = 20.0
_LEAST_PRICE = 0.02  # of a typical value: it leads the search where the penalty leaves no rate
_HARDENING = 50  # a margin also steepens the penalty, so that any gain is met that can be


class Expansion(NamedTuple):
    """How a goal changes if one entry of the outcome moves by its `steps`."""

    steps: Outcome
    rises: Outcome  # the first differences
    bends: Outcome  # minus the second differences where those are negative, and else 0

    @property
    def slopes(self) -> Outcome:
        """The goal's derivative by each entry."""
        return Outcome(*(rise / step for rise, step in zip(self.rises, self.steps, strict=True)))


class Penalised(Goal):
    """Another `goal` times its scale, with a penalty for each target that lacks its required gain.

    The penalty shrinks the rates that the goal sees, so it suits any goal and any SNR. `targets`
    is the number of targets that the value depends on: all of them, or none. `weights` [user] are
    the goal's `linear_weights`, if it has any and no gain is required.
    """

    reads_channel = False
    reads_received_signals = False  # whether it reads the users' channel and the precoders both

    def __init__(self, goal: Goal) -> None:
        self.goal = goal
        self.system = goal.system
        required = [target.min_gain_db for target in self.system.targets or ()]
        self.is_constrained = any(each is not None for each in required)
        if not (self.is_constrained or goal.reads_targets):
            required = []
        self.targets = len(required)
        required_db = np.array([-np.inf if each is None else each for each in required])
        self._required = required_db * np.log(10) / 10
        self.factor = self._found_factor()
        weights = None if self.is_constrained else goal.linear_weights()
        self.weights = None if weights is None else np.asarray(weights, float)
        self.pays_for_power = getattr(goal, "pays_for_power", True)  # a user's goal may
        self._stiffness = _STIFFNESS
        self._margins: Array | float = 0.0
        self._price = _LEAST_PRICE * self._typical_value() if self.is_constrained else 0.0

    @property
    def name(self) -> str:
        return self.goal.name

    @property
    def equalises(self) -> bool:  # type: ignore[override]
        return self.goal.equalises

    @property
    def is_sum_rate(self) -> bool:
        """Whether it is the plain sum rate, for which every precoding has a rule of its own."""
        return self.weights is not None and np.ptp(self.weights) == 0

    def values(self, outcomes: Outcome) -> Array:
        return self._penalised(outcomes, smooth=False)

    def on(self, channel: ChannelRows) -> "tuple[Penalised, ChannelRows]":
        """The goal for one batch of channels, and their rows in the form that it needs."""
        return self, channel

    def seen(self, outcome: Outcome, rows: Array, precoders: Array) -> Outcome:
        """What the goal judges of a design: its `outcome`, and for some goals the design itself."""
        return outcome

    @property
    def has_margins(self) -> bool:
        return bool(np.ndim(self._margins))

    def with_margins(self, margins: Array) -> "Penalised":
        """With the required gains raised by the logarithms `margins` [sample, target]."""
        raised = copy.copy(self)
        raised._margins = margins
        return raised

    def softened(self, is_fair: bool) -> "Penalised":
        """With a soft penalty for the same targets, and if `is_fair` for proportional fairness."""
        soft = Penalised(ProportionalFair().for_system(self.system) if is_fair else self.goal)
        soft.targets = self.targets
        soft._required = self._required
        soft._stiffness = _SOFT
        return soft

    def shortfalls(self, outcomes: Outcome) -> Array:
        """[..., target]: ln(required gain/gain), which is negative where a target has enough."""
        gains = outcomes.target_gains[..., : self.targets]
        return self._required - np.log(np.maximum(gains, 1e-300))

    def is_met(self, outcomes: Outcome) -> Array:
        """[...]: whether every target has its required gain."""
        return np.asarray((self.shortfalls(outcomes) <= NEARLY_MET).all(axis=-1))

    def expansion(self, outcomes: Outcome, at_equal_rates: bool = True) -> Expansion:
        """By central differences along each entry of outcomes [sample, ...].

        A goal that equalises is taken to be `at_equal_rates`, where our own P1 leaves it.
        """
        users = self.system.users
        centre = stacked(outcomes)
        steps = _STEP * centre + 1e-150
        steps[:, :users] += 1e-3 * _STEP / users * outcomes.user_rates.sum(axis=-1, keepdims=True)
        steps[:, users:-1] *= _GAIN_STEP / _STEP
        entries = centre.shape[-1]
        around = np.maximum(centre, 2 * steps) + _stencil(entries) * steps
        values = self._penalised(unstacked(around, users), smooth=at_equal_rates)
        changes = (values[1:] - values[0]).T
        above = changes[:, :entries]
        below = changes[:, entries:]
        rises = (above - below) / 2
        bends = np.maximum(-above - below, 0)
        return Expansion(*(unstacked(each, users) for each in (steps, rises, bends)))

    def _penalised(self, outcomes: Outcome, smooth: bool) -> Array:
        if not self.is_constrained:
            return self._scaled(outcomes, smooth)
        penalty = self._penalty(outcomes)
        shrinkage = np.exp(-np.minimum(penalty, _MOST_SHRINKING))
        shrunk = outcomes._replace(user_rates=outcomes.user_rates * shrinkage[..., None])
        return self._scaled(shrunk, smooth) - self._price * penalty

    def _penalty(self, outcomes: Outcome) -> Array:
        # Quadratic near the required gain, and straight far below it.
        short = np.maximum(self.shortfalls(outcomes) + self._margins + _SPARE, 0)
        bent = np.minimum(short, _STEEPEST / self._stiffness)
        stiffness = self._stiffness * (1 + _HARDENING * np.maximum(self._margins, 0))
        return (stiffness * bent * (short - bent / 2)).sum(axis=-1)

    def _scaled(self, outcomes: Outcome, smooth: bool) -> Array:
        rates = outcomes.user_rates
        if smooth and self.equalises:  # a minimum has a kink at equal rates, where it is their mean
            return rates.sum(axis=-1)
        rates = np.maximum(rates, _LEAST_RATE * rates.sum(axis=-1, keepdims=True))
        return self.factor * finite_values(self.goal, outcomes._replace(user_rates=rates))

    def _found_factor(self) -> float:
        return self.goal.scale()

    def _typical_value(self) -> float:
        """The goal's slope at 1 bit/s/Hz for each user, times those rates."""
        system = self.system
        rates = np.outer([1, 1 + _STEP], np.full(system.users, system.widths.sum() / 1e6))
        outcomes = Outcome(rates, np.full(2, system.power), np.ones((2, self.targets)))
        lower, higher = self._scaled(outcomes, smooth=False)
        return float(abs(higher - lower) / _STEP) or 1.0


@cache
def _stencil(entries: int) -> Array:
    """[point, 1, entry]: the centre, a step up along each entry, and a step down."""
    return np.vstack([np.zeros(entries), np.eye(entries), -np.eye(entries)])[:, None]


def stacked(outcomes: Outcome) -> Array:
    """[..., entry]: the rates, the gains and the power side by side, for linear algebra."""
    parts = outcomes.user_rates, outcomes.target_gains, outcomes.power[..., None]
    return np.concatenate(parts, axis=-1)


def unstacked(entries: Array, users: int) -> Outcome:
    """The reverse of `stacked`."""
    return Outcome(
        user_rates=entries[..., :users], target_gains=entries[..., users:-1], power=entries[..., -1]
    )
