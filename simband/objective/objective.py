"""The goal as a function of the phases: all that a solver sees of the problem."""

import copy

import numpy as np

from simband.arrays import Array
from simband.channel import estimated_rows
from simband.channel.fading import fading_shape
from simband.channel.model import ChannelRows
from simband.channel.samples import Channels, check_channels, check_shape
from simband.channel.targets import with_targets
from simband.circuit.field import FINE_TOLERANCE
from simband.errors import check_type
from simband.objective.evaluator import Evaluator
from simband.objective.goals import goal_for
from simband.objective.goals.goal import Goal
from simband.objective.point import Point
from simband.precoding import precoding_for
from simband.precoding.precoding import Precoding
from simband.system import System, check_system


class Objective:
    """DOC"""

    def __init__(
        self,
        system: System,
        fading: Array | Channels | ChannelRows,
        *,
        precoding: str = "water-filling",
        goal: str | Goal = "sum-rate",
        tolerance: float = FINE_TOLERANCE,
    ) -> None:
        check_system(system)
        rows = fading if isinstance(fading, ChannelRows) else _rows_of(system, fading)
        self.system, self.goal = system, goal_for(system, goal)
        self.precoding = precoding_for(system, precoding, self.goal)
        rows = with_targets(system, rows) if self.goal.targets else rows
        self.evaluator = Evaluator(system, rows, tolerance)
        self._widths = system.widths / 1e6
        self._allocation: Array | None = None

    @property
    def evaluations(self) -> int:
        """How often the stack has been solved at new phases."""
        return self.evaluator.log.total

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of the phases: [layer, atom], with a sample axis in front for a batch."""
        return self.evaluator.shape

    @property
    def allocation(self) -> Array | None:
        """The powers or precoders that `at` keeps, or None before the first point."""
        return self._allocation

    def allocate(self, phases: Array, rounds: int | None = None) -> Point:
        """The point at `phases`, with new powers or precoders, which are kept from now on.

        With `rounds`, the last ones are only improved for that many rounds, which is quicker.
        """
        channel = self.evaluator.channel_at(phases).matrix
        self.hold(self.precoding.allocate(channel, self._widths, self._allocation, rounds))
        return self.at(phases)

    def at(self, phases: Array) -> Point:
        """The point at `phases`, keeping the last powers or precoders. It finds the first."""
        if self._allocation is None:
            return self.allocate(phases)
        channel = self.evaluator.channel_at(phases)
        rate = self.precoding.rate(channel.matrix, self._allocation, self._widths)
        self.evaluator.log.record(rate)
        return Point(self.evaluator, channel, self._allocation, rate)

    def open(self, phases: Array, rounds: int | None = None) -> Point:
        """`allocate` for phases that are still poor: with no precoder, it keeps equal powers."""
        if self.precoding.needs_warm_up:
            return self.serve_all(phases)
        return self.allocate(phases, rounds)

    def serve_all(self, phases: Array, snr: float | None = None) -> Point:
        """The point at `phases` with powers for all users, which are kept from now on."""
        channel = self.evaluator.channel_at(phases).matrix
        self.hold(self.precoding.warm_up(channel, self._widths, snr))
        return self.at(phases)

    def loss(self, phases: Array) -> tuple[float, Array]:
        """Minus the value and its gradient after `allocate`, for `minimize(..., jac=True)`."""
        point = self.allocate(phases)
        return -float(np.sum(point.rate)), -point.gradient().reshape(np.shape(phases))

    def hold(self, allocation: Array | None) -> None:
        """Keep an earlier point's `allocation` from now on."""
        self._allocation = allocation

    def estimate(self, phases: Array) -> Array:
        """A quick lower bound on the value that `allocate` would give. It keeps nothing."""
        channel = self.evaluator.channel_at(phases).matrix
        return self.evaluator.as_given(self.precoding.estimate(channel, self._widths))

    def with_precoding(self, precoding: Precoding) -> "Objective":
        """The same problem under another rule. The two share their evaluations."""
        other = copy.copy(self)
        other.precoding, other._allocation = precoding, None
        return other


def _rows_of(system: System, given: Array | Channels) -> ChannelRows:
    if isinstance(given, Channels):
        check_channels(given, system)
        return estimated_rows(system, given)
    batch = np.shape(given)[:-3][:1]
    channels = Channels(given)
    check_shape("fading", np.shape(given), (*batch, *fading_shape(system)))
    rows = _rows_of(system, channels)
    return rows if batch else rows[0]


def check_gradient(objective: Objective, phases: Array, *, seed: int = 0) -> float:
    """The relative error of the gradient against central differences, in five random directions."""
    check_type("objective", objective, Objective, "make one with Objective(system, fading)")
    phases = np.reshape(phases, objective.shape)
    gradient, step = objective.at(phases).gradient(), 1e-5
    directions = np.random.default_rng(seed).standard_normal((5, *objective.shape))
    analytic = np.array([np.sum(gradient * direction) for direction in directions])
    numeric = np.array(
        [
            np.sum(objective.at(phases + step * d).rate - objective.at(phases - step * d).rate)
            for d in directions
        ]
    ) / (2 * step)
    return float(np.linalg.norm(analytic - numeric) / (np.linalg.norm(numeric) or 1.0))
