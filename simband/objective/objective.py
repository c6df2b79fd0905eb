"""The problem as a user's solver sees it: it also holds one allocation."""

import copy
from dataclasses import replace

import numpy as np

from simband.arrays import Array
from simband.channel import rows_of
from simband.channel.model import ChannelRows
from simband.channel.samples import Channels
from simband.circuit.field import FINE_TOLERANCE
from simband.errors import check_type
from simband.goals.goal import Goal
from simband.objective.point import Point
from simband.objective.problem import Problem
from simband.precoding.precoder import Precoder
from simband.precoding.precoding import Precoding
from simband.system import System, check_system


class Objective:
    """The goal's value and its gradient as a function of the phases, for one channel or a batch.

    It is all that a solver sees of the problem, which is the paper's Eq. (6). Choosing the powers
    or precoders for fixed phases is its part P1, which `allocate` solves. Choosing the phases is
    P2, for which `at` gives the value and the gradient. Phases are in radians, as [layer, atom] or
    flat, and are always continuous. With `system.csi_error`, the channel is the transmitter's
    estimate.

    Parameters
    ----------
    system : System
    fading : Channels, or complex array [subcarrier, user, atom]
        `channels[i]` is one channel. Other `Channels` are a batch, and so is an array with a sample
        axis in front. Phases and all results then have a sample axis too.
    precoding : str or Precoder
        The rule for P1, as in `solver.precoding`.
    goal : str or Goal
        What is maximised, as in `solver.goal`.
    tolerance : float
        The relative error that the radiated field may have.

    Attributes
    ----------
    system : System

    Examples
    --------
    >>> system = simband.System(rows=3, columns=3, distance=5)
    >>> objective = simband.Objective(system, simband.draw_channels(system, 1)[0])
    >>> phases = np.ones(objective.shape)
    >>> point = objective.allocate(phases)
    >>> bool(objective.at(phases + 1e-3 * point.gradient()).value > point.value)
    True
    """

    def __init__(
        self,
        system: System,
        fading: Array | Channels | ChannelRows,
        *,
        precoding: str | Precoder = "water-filling",
        goal: str | Goal = "sum-rate",
        tolerance: float = FINE_TOLERANCE,
    ) -> None:
        check_system(system)
        rows = fading if isinstance(fading, ChannelRows) else rows_of(system, fading)
        self.system = system
        self.problem = Problem.of(system, rows, precoding, goal, tolerance)
        self._allocation: Array | None = None

    @property
    def evaluations(self) -> int:
        """How often the stack has been solved at new phases."""
        return self.problem.evaluator.log.total

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of the phases: [layer, atom], with a sample axis in front for a batch."""
        return self.problem.evaluator.shape

    @property
    def allocation(self) -> Array | None:
        """The powers or precoders that `at` keeps, or None before the first point."""
        return self._allocation

    def allocate(self, phases: Array, rounds: int | None = None) -> Point:
        """The point at `phases`, with new powers or precoders, which are kept from now on.

        With `rounds`, the last ones are only improved for that many rounds, which is quicker.
        """
        if rounds:
            return self._kept(self.problem.refined(phases, self._allocation, rounds))
        return self._kept(self.problem.solved(phases, self._allocation))

    def at(self, phases: Array) -> Point:
        """The point at `phases`, keeping the last powers or precoders. It finds the first."""
        if self._allocation is None:
            return self.allocate(phases)
        return self.problem.evaluate(phases, self._allocation)

    def warm_up(self, phases: Array, rounds: int | None = None) -> Point:
        """`allocate` for phases that are still poor: with no precoder, it keeps equal powers."""
        if self.problem.needs_warm_up:
            return self.serve_all(phases)
        return self.allocate(phases, rounds)

    def serve_all(self, phases: Array, snr: float | None = None) -> Point:
        """The point at `phases` with powers for all users, which are kept from now on."""
        return self._kept(self.problem.evaluate(phases, self.problem.equal_allocation(phases, snr)))

    def loss(self, phases: Array) -> tuple[float, Array]:
        """Minus the value and its gradient after `allocate`, for `minimize(..., jac=True)`."""
        point = self.allocate(phases)
        return -float(np.sum(point.value)), -point.gradient().reshape(np.shape(phases))

    def hold(self, allocation: Array | None) -> None:
        """Keep an earlier point's `allocation` from now on."""
        self._allocation = allocation

    def estimate(self, phases: Array) -> Array:
        """A quick lower bound on the value that `allocate` would give. It keeps nothing."""
        return self.problem.estimate(phases)

    def with_precoding(self, precoding: Precoding) -> "Objective":
        """The same problem under another rule. The two share their evaluations."""
        other = copy.copy(self)
        other.problem = replace(self.problem, precoding=precoding, observer=None)
        other.hold(None)
        return other

    def _kept(self, point: Point) -> Point:
        self._allocation = point.allocation
        return point


def check_gradient(objective: Objective, phases: Array, *, seed: int = 0) -> float:
    """Compare an objective's gradient with central differences, in five random directions.

    Parameters
    ----------
    objective : Objective
    phases : array [layer, atom]
        Where to compare them, in radians.
    seed : int
        The seed of the directions.

    Returns
    -------
    float
        The relative error. A correct gradient gives about 1e-6 or less.

    Examples
    --------
    >>> system = simband.System(rows=2, columns=2, distance=5)
    >>> objective = simband.Objective(system, simband.draw_channels(system, 1))
    >>> simband.check_gradient(objective, np.ones(objective.shape)) < 1e-5
    True
    """
    check_type("objective", objective, Objective, "make one with Objective(system, fading)")
    phases = np.reshape(phases, objective.shape)
    gradient = objective.at(phases).gradient()
    step = 1e-5
    directions = np.random.default_rng(seed).standard_normal((5, *objective.shape))
    analytic = np.array([np.sum(gradient * direction) for direction in directions])
    numeric = np.array(
        [
            np.sum(objective.at(phases + step * d).value - objective.at(phases - step * d).value)
            for d in directions
        ]
    ) / (2 * step)
    return float(np.linalg.norm(analytic - numeric) / (np.linalg.norm(numeric) or 1.0))
