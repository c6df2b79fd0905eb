"""What every rule for the powers and precoders is, and the steps that several of them share."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence

import numpy as np

from simband.arrays import TINY, Array, diagonal, hermitian, squared
from simband.goals.penalised import Penalised
from simband.precoding.rates import DownlinkRate, Rate
from simband.system import System


class Precoding(ABC):
    """It solves P1. Its *allocation* is an array of what stays fixed while the phases move.

    Which allocation a search holds at which step is the affair of `objective/schedules.py`.
    """

    is_digital = True  # whether an antenna may send every user's stream, and not only its own
    reactivates_streams = True  # whether one round can give power back to a silent stream
    climbs_slowly = False  # whether a search does well to offer it other precoders at times

    @abstractmethod
    def solve(self, channel: Array, bandwidths: Array, last: Array | None = None) -> Array:
        """The whole of P1. The `last` allocation, if there is one, is among its starts."""

    def initial(self, channel: Array, bandwidths: Array, rounds: int) -> Array:
        """An allocation after so many `rounds` from the rule's own starts."""
        return self.solve(channel, bandwidths)

    def refine(self, channel: Array, bandwidths: Array, last: Array, rounds: int) -> Array:
        """The `last` allocation after so many more `rounds`, as when the phases have moved."""
        return self.solve(channel, bandwidths, last)

    def estimate(self, channel: Array, bandwidths: Array) -> Array:
        """A quick answer. It has a value and precoders, but may lack a gradient."""
        return self.solve(channel, bandwidths)

    def final_allocation(self, channel: Array, bandwidths: Array, last: Array | None) -> Array:
        """The allocation to report. No search goes on from it, so it may drop users for good."""
        return self.solve(channel, bandwidths, last)

    def final_estimate(self, channel: Array, bandwidths: Array) -> Array:
        """A quick allocation whose value is near that of the final one."""
        return self.estimate(channel, bandwidths)

    def rate(self, channel: Array, allocation: Array, bandwidths: Array) -> Rate:
        """The rates and their derivatives on this channel, keeping the allocation."""
        return self.delivered(channel, self.precoders(channel, allocation), bandwidths)

    def precoders(self, channel: Array, allocation: Array) -> Array:
        """[..., subcarrier, antenna, user], for a budget of 1. By default, the allocation."""
        return allocation

    def from_powers(self, channel: Array, powers: Array, bandwidths: Array) -> Array:
        """The allocation with these powers [..., subcarrier, user], if the rule can hold them."""
        return self.solve(channel, bandwidths)

    def with_powers(self, allocation: Array, powers: Array) -> Array:
        """With no digital precoder: the allocation, with nothing but its powers changed."""
        return powers

    def from_precoders(self, channel: Array, precoders: Array, bandwidths: Array) -> Array:
        """The allocation with these precoders, for a rule that holds precoders."""
        return precoders

    def delivered(self, channel: Array, precoders: Array, bandwidths: Array) -> Rate:
        """The rates of these precoders, with the receivers that this rule assumes."""
        return DownlinkRate(channel, precoders, bandwidths)

    def for_goal(self, goal: Penalised) -> "Precoding | None":
        """The rule of this kind that serves a goal other than the sum rate, if there is one."""
        return None

    def check_serves(self, system: System) -> None:  # noqa: B027  (most rules serve any)
        """Raise `SettingError` if this rule cannot work on the system."""


# From channels and answers, each with one batch axis: the answers' values, and better answers.
Round = Callable[[Array, Array], tuple[Array, Array]]


def best_of_starts(
    channel: Array, starts: Sequence[Array], one_round: Round, rounds: int, settled: float
) -> Array:
    """The best answer reached.

    A start drops out once its relative gain in a round is below `settled`, or too low to catch up
    with the leading start in the rounds that are left.
    """
    batch = channel.shape[:-3]
    channel = channel.reshape(-1, *channel.shape[-3:])
    flat = [start.reshape(len(channel), *start.shape[len(batch) :]) for start in starts]
    candidates = np.concatenate(flat)
    answers = candidates.copy()
    values = np.full(len(candidates), -np.inf)
    climbing = np.arange(len(candidates))
    for rounds_left in range(rounds + 1, 0, -1):
        samples = climbing % len(channel)
        reached, improved = one_round(channel[samples], candidates)
        gain = reached - values[climbing]
        better = gain > 0
        answers[climbing[better]] = candidates[better]
        values[climbing[better]] = reached[better]
        unsettled = gain > settled * np.abs(reached)
        if len(starts) > 1:
            leaders = values.reshape(len(starts), -1).max(axis=0)
            unsettled &= reached + gain * rounds_left >= leaders[samples]
        if not unsettled.any():
            break
        candidates = improved[unsettled]
        climbing = climbing[unsettled]
    best = values.reshape(len(starts), -1).argmax(axis=0) * len(channel) + np.arange(len(channel))
    return answers[best].reshape(starts[0].shape)


def equal_powers(channel: Array) -> Array:
    """[..., subcarrier, user]: the budget, shared equally."""
    return np.full(channel.shape[:-1], 1 / (channel.shape[-3] * channel.shape[-2]))


def as_diagonal(amplitudes: Array, antennas: int) -> Array:
    """Precoders with which antenna k sends only user k's stream."""
    return amplitudes[..., None, :] * np.eye(antennas, amplitudes.shape[-1], dtype=complex)


def on_budget(precoders: Array) -> Array:
    """The precoders, scaled so that they send the whole budget."""
    largest = np.abs(precoders).max(axis=(-3, -2, -1), keepdims=True)
    precoders = precoders / np.maximum(largest, TINY)  # or squares could underflow
    spent = squared(precoders).sum(axis=(-3, -2, -1), keepdims=True)
    return precoders / np.sqrt(np.where(spent > 0, spent, 1))


def unit_columns(matrices: Array) -> Array:
    largest = np.abs(matrices).max(axis=-2, keepdims=True)
    scaled = matrices / np.maximum(largest, TINY)  # or squares could underflow
    lengths = np.sqrt(diagonal(hermitian(scaled) @ scaled).real)[..., None, :]
    return scaled / np.where(lengths > 0, lengths, 1)
