"""A goal with the targets' constraints as a penalty, and its derivatives by the outcome."""

from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np

from simband.arrays import Array, transposed
from simband.errors import RunError
from simband.goals.built_in import ProportionalFair
from simband.goals.goal import Goal, Outcome

_STEP = 5e-3  # of the differences, relative. It also rounds off a kink in a user's goal
_LEAST_RATE = 1e-12  # of the mean, so that a goal may take the logarithm of a silent user's rate
_EQUALISING = 1e4  # the curvature that holds the rates together, where a goal makes them equal
_STIFFNESS, _STEEPEST = 40.0, 4.0  # of the penalty, by the logarithm of a target's gain
_SOFT = 3.0  # the stiffness while all users are served, when a search takes long steps
_SPARE = 0.01  # the penalty begins this far above the required gain, as it yields a little
_MOST_SHRINKING = 20.0
_LEAST_PRICE = 0.02  # of a typical value: it leads the search where the penalty leaves no rate
_HARDENING = 50  # a margin also steepens the penalty, so that P1 meets any gain that it can


class Expansion(NamedTuple):
    """A goal to second order around outcomes [sample, entry], which are measured in `units`."""

    units: Array
    slopes: Array
    curvature: Array  # [sample, entry, entry]: minus the concave part of the Hessian


class PenalisedGoal:
    """What the search climbs: the goal at the size of a sum rate, with a penalty for weak targets.

    The penalty shrinks the rates that the goal sees, so it suits any goal and any SNR.
    It works on outcomes [..., user rates | target gains | share of the power budget].
    """

    def __init__(self, goal: Goal) -> None:
        system = goal.system
        self.goal, self.name, self.users = goal, goal.name, system.users
        self.equalises, self._scale = goal.equalises, goal.scale()
        required = [target.min_gain_db for target in system.targets or ()]
        self.is_constrained = any(each is not None for each in required)
        self.linear_weights = None if self.is_constrained else goal.linear_weights()
        if not (self.is_constrained or goal.reads_targets):
            required = []
        self.targets = len(required)
        self._required = np.array([-np.inf if each is None else each for each in required])
        self._required *= np.log(10) / 10
        self._stiffness = _STIFFNESS
        self._price = _LEAST_PRICE * self._typical_value() if self.is_constrained else 0.0

    def softened(self, is_fair: bool) -> "PenalisedGoal":
        """With a soft penalty for the same targets, and if `is_fair` for proportional fairness."""
        soft = PenalisedGoal(
            ProportionalFair().for_system(self.goal.system) if is_fair else self.goal
        )
        soft.targets, soft._required, soft._stiffness = self.targets, self._required, _SOFT
        return soft

    def packed(self, outcomes: Outcome) -> Array:
        rates, power, gains = outcomes
        share = power[..., None] / self.goal.system.power
        return np.concatenate([rates, gains[..., : self.targets], share], axis=-1)

    def shortfalls(self, outcomes: Array) -> Array:
        """[..., target]: ln(required gain/gain), which is negative where a target has enough."""
        return self._required - np.log(np.maximum(outcomes[..., self.users : -1], 1e-300))

    def values(self, outcomes: Array, margins: Array | float = 0.0) -> Array:
        """[...]. `margins` [..., target] raise the required gains, as logarithms."""
        return self._penalised(self._goal_values, outcomes, margins)

    def expansion(self, outcomes: Array, margins: Array) -> Expansion:
        """The slopes and the curvature at outcomes [sample, entry], by central differences."""
        units, rates = _STEP * outcomes + 1e-150, outcomes[:, : self.users]
        units[:, : self.users] += 1e-3 * _STEP * rates.mean(axis=-1, keepdims=True)
        offsets, to_slopes, to_curvature = _stencil(outcomes.shape[-1])
        around = np.maximum(outcomes, 2 * units)[:, None] + offsets * units[:, None]
        smooth = self._ridge if self.equalises else self._goal_values
        values = self._penalised(smooth, around, margins[:, None])
        values = values - values[:, :1]
        bends, axes = np.linalg.eigh(-(values @ to_curvature).reshape(*units.shape, -1))
        concave = (axes * np.maximum(bends, 0)[:, None]) @ transposed(axes)
        return Expansion(units, values @ to_slopes, concave)

    def _goal_values(self, outcomes: Array) -> Array:
        rates, gains = outcomes[..., : self.users], outcomes[..., self.users : -1]
        rates = np.maximum(rates, _LEAST_RATE * rates.mean(axis=-1, keepdims=True))
        power = outcomes[..., -1] * self.goal.system.power
        return self._scale * finite_values(self.goal, Outcome(rates, power, gains))

    def _ridge(self, outcomes: Array) -> Array:
        """The minimum has a kink at equal rates, so a narrow ridge stands for it there.

        It is exactly quadratic over a stencil [sample, point, entry], so its differences are exact.
        """
        rates = outcomes[..., : self.users]
        total = rates.sum(axis=-1)
        spread = ((self.users * rates - total[..., None]) ** 2).sum(axis=-1)
        return total - _EQUALISING * spread / (total[:, :1] + 1e-300)

    def _penalised(
        self, function: Callable[[Array], Array], outcomes: Array, margins: Array | float
    ) -> Array:
        if not self.is_constrained:
            return function(outcomes)
        # Quadratic near the required gain, and straight far below it.
        short = np.maximum(self.shortfalls(outcomes) + margins + _SPARE, 0)
        bent = np.minimum(short, _STEEPEST / self._stiffness)
        penalty = self._stiffness * ((1 + _HARDENING * margins) * bent * (short - bent / 2)).sum(
            axis=-1
        )
        shrunk = outcomes.copy()
        shrunk[..., : self.users] *= np.exp(-np.minimum(penalty, _MOST_SHRINKING))[..., None]
        return function(shrunk) - self._price * penalty

    def _typical_value(self) -> float:
        """The goal's slope at 1 bit/s/Hz for each user, times those rates."""
        rate = self.goal.system.widths.sum() / 1e6
        outcomes = np.ones((2, self.users + self.targets + 1))
        outcomes[:, : self.users] = rate * np.array([[1], [1 + _STEP]])
        return float(abs(np.diff(self._goal_values(outcomes))[0]) / _STEP) or 1.0


def finite_values(goal: Goal, outcomes: Outcome) -> Array:
    with np.errstate(all="ignore"):
        values = goal.values(outcomes)
    if not (is_finite := np.isfinite(values)).all():
        at = np.unravel_index(np.argmin(is_finite), is_finite.shape)
        rates = ", ".join(f"{rate:.3g}" for rate in outcomes.user_rates[at])
        raise RunError(
            f"the goal {goal.name} gave {values[at]} for the user rates [{rates}] Mbit/s; "
            "make its value finite for all rates from 0 up, as by adding a small number in a "
            "logarithm or a division"
        )
    return values


@cache
def _stencil(size: int) -> tuple[Array, Array, Array]:
    """Offsets [point, entry], and the matrices from the values there to the two derivatives."""
    one, other = np.triu_indices(size, 1)
    along, across = np.eye(size), np.eye(size)[one] + np.eye(size)[other]
    offsets = np.vstack([np.zeros(size), along, -along, across, -across])
    plus, minus, both, neither = np.split(
        np.eye(len(offsets))[:, 1:], np.cumsum([size, size, len(one)]), axis=1
    )
    bends, curvature = plus + minus, np.zeros((len(offsets), size, size))
    curvature[:, range(size), range(size)] = bends
    curvature[:, one, other] = curvature[:, other, one] = (
        both + neither - bends[:, one] - bends[:, other]
    ) / 2
    return offsets, (plus - minus) / 2, curvature.reshape(len(offsets), -1)
