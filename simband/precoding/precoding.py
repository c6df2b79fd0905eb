"""What every rule for the powers and precoders is."""

from abc import ABC, abstractmethod
from typing import Protocol

from simband.arrays import Array
from simband.goals.penalised import Expansion
from simband.precoding.rates import DownlinkRate, Rate
from simband.system import System

# Steps. With no precoder, the phases must form the nulls before P1 can see who is worth serving.
REVIVING_WITH_PRECODER, REVIVING_WITHOUT_PRECODER = 30, 85
AFRESH_EVERY = 5  # steps, since a quick update never revives a silent stream


class GoalFunction(Protocol):
    """What P1 may ask of a goal. An outcome is [user rates | target gains | share of the power]."""

    name: str
    users: int
    targets: int  # those that it depends on. The channel has a row for each, after the users'
    is_constrained: bool  # whether any target has a required gain
    equalises: bool
    linear_weights: Array | None  # [user], if it is just a weighted sum of the rates

    def values(self, outcomes: Array, margins: Array | float = 0.0) -> Array: ...
    def expansion(self, outcomes: Array, margins: Array) -> Expansion: ...
    def shortfalls(self, outcomes: Array) -> Array: ...
    def softened(self, is_fair: bool) -> "GoalFunction": ...


class Precoding(ABC):
    """It solves P1. Its *allocation* is an array of what stays fixed while the phases move."""

    is_digital = True  # whether an antenna may send every user's stream, and not only its own
    needs_warm_up = False  # whether P1 at poor phases would silence users for good
    reviving_steps = 0  # how long a new round of a long search serves all users

    @abstractmethod
    def allocate(
        self, channel: Array, widths: Array, last: Array | None = None, rounds: int | None = None
    ) -> Array:
        """Find the allocation, starting from the `last` one. With `rounds`, stop after so many."""

    @abstractmethod
    def rate(self, channel: Array, allocation: Array, widths: Array) -> Rate:
        """The rates and their derivatives on this channel, keeping the allocation."""

    @abstractmethod
    def precoders(self, channel: Array, allocation: Array) -> Array:
        """[..., subcarrier, antenna, user], for a budget of 1."""

    def quick_update(self, channel: Array, widths: Array, last: Array | None, step: int) -> Array:
        """A quick update of the `last` allocation, at step number `step` of a search that leaps."""
        return self.allocate(channel, widths, last, None if last is None else 1)

    def for_goal(self, goal: GoalFunction) -> "Precoding | None":
        """The rule of this kind that serves a goal other than the sum rate, if there is one."""
        return None

    def finish(self, channel: Array, widths: Array, last: Array | None) -> Array:
        """The precoders to report, after the search has ended with the allocation `last`."""
        return self.precoders(channel, self.allocate(channel, widths, last))

    def user_rates(self, channel: Array, precoders: Array, widths: Array) -> Array:
        """[..., user]: what these precoders deliver, with the receivers that this rule assumes."""
        return DownlinkRate(channel, precoders, widths).user_rates

    def check_serves(self, system: System) -> None:  # noqa: B027  (most rules serve any)
        """Raise `SettingError` if this rule cannot work on the system."""

    def warm_up(self, channel: Array, widths: Array, snr: float | None = None) -> Array:
        """An allocation that serves all users, so that each one shapes the phases.

        With no precoder, it sends so little that the users' mean SNR is at most `snr`. Deep nulls
        then do not hold the phases back.
        """
        return self.allocate(channel, widths)

    def estimate(self, channel: Array, widths: Array) -> Array:
        """[...]: a quick lower bound on the value that `allocate` reaches."""
        return self.rate(channel, self.allocate(channel, widths), widths).value

    def guide(self, system: System) -> "Precoding":
        """The rule to search with, if P1 follows every step. Its precoders then start this one."""
        return self

    def cautions(self, system: System) -> list[str]:
        """Warnings for a system that this rule serves poorly."""
        return []
