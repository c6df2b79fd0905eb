"""What every goal is: one number that judges a design by its outcome."""

import copy
from typing import ClassVar, NamedTuple

import numpy as np

from simband.arrays import Array
from simband.errors import RunError
from simband.settings import Pluggable
from simband.system import System


class Outcome(NamedTuple):
    """What a design achieves on one channel. For a batch, each has the same further axes in front.

    Attributes
    ----------
    user_rates : ndarray [user]
        Each user's rate over all subcarriers, in Mbit/s.
    power : float
        The power that is sent, in W. It is at most `system.power`.
    target_gains : ndarray [target]
        The gain towards each of `system.targets`, as a ratio and not in dB.
    """

    user_rates: Array
    power: Array
    target_gains: Array


class Goal(Pluggable):
    """What phases and precoders are chosen for. To add your own, subclass this and write `value`.

    simband finds the derivatives by differences, so a smooth `value` works best. Name the class
    as `solver.goal: file.py:Name`, or in Python pass it as `goal=`. It needs the precoding `wmmse`
    or `none`.

    Attributes
    ----------
    system : System
        The system that is being solved, which simband sets before it calls `value`.
    options : dict
        The mapping `solver.options`, so that a sweep can vary the goal's own numbers.
    label, unit : str
        The value's name and unit in tables and figures. Set them in the class, like the next two.
    reads_targets : bool
        Whether the value may depend on the targets' gains. False saves their derivatives.
    equalises : bool
        Whether all users get the same rate where the value is highest.

    Examples
    --------
    >>> class Roots(simband.Goal):
    ...     def value(self, outcome):
    ...         return np.sqrt(outcome.user_rates + 0.01).sum()
    >>> system = simband.System(rows=2, columns=2, distance=5)
    >>> solver = simband.make_solver("gd", outer=1, precoding="wmmse", goal=Roots())
    >>> solution = simband.solve(system, solver, simband.draw_channels(system, 1))
    >>> np.allclose(solution.score, np.sqrt(solution.user_rates + 0.01).sum())
    True
    """

    system: System
    label: ClassVar[str] = ""
    unit: ClassVar[str] = ""
    reads_targets: ClassVar[bool] = True
    equalises: ClassVar[bool] = False

    def value(self, outcome: Outcome) -> float:
        """The number to maximise, for one channel's `user_rates`, `power` and `target_gains`."""
        raise NotImplementedError(f"{type(self).__name__} needs a value(outcome) method")

    def values(self, outcomes: Outcome) -> Array:
        """`value` [...] for a batch of outcomes. A goal may write this instead, which is faster."""
        shape = np.shape(outcomes.power)
        columns = (
            np.reshape(each, (np.size(outcomes.power), *each.shape[len(shape) :]))
            for each in outcomes
        )
        found = [self.value(Outcome(*one)) for one in zip(*columns, strict=True)]
        try:
            return np.array(found, float).reshape(shape)
        except (TypeError, ValueError):
            raise RunError(
                f"{type(self).__name__}.value returned {found[0]!r}; return one real number"
            ) from None

    def for_system(self, system: System) -> "Goal":
        """A copy that knows the system. It raises `InputError` if that lacks a key it needs."""
        goal = copy.copy(self)
        object.__setattr__(goal, "system", system)
        return goal

    def scale(self) -> float:
        """Solvers climb this multiple of the value, so that it has the size of a sum rate."""
        return 1.0

    def linear_weights(self) -> Array | None:
        """[user], if `scale` times the value is just this weighted sum of the rates."""
        return None


def finite_values(goal: Goal, outcomes: Outcome) -> Array:
    """The goal's `values`, or an error that names the outcome at which one is not finite."""
    is_plain = isinstance(outcomes, Outcome)  # then the goal gets copies, which it may change
    with np.errstate(all="ignore"):
        values = goal.values(Outcome._make(map(np.copy, outcomes)) if is_plain else outcomes)
    if not (is_finite := np.isfinite(values)).all():
        at = np.unravel_index(np.argmin(is_finite), is_finite.shape)
        rates = ", ".join(f"{rate:.3g}" for rate in outcomes.user_rates[at])
        raise RunError(
            f"the goal {goal.name} gave {values[at]} for the user rates [{rates}] Mbit/s; "
            "make its value finite for all rates from 0 up, as by adding a small number in a "
            "logarithm or a division"
        )
    return values
