"""No digital precoder: antenna k sends user k's stream, and only the powers are chosen."""

import itertools
from collections.abc import Callable

import numpy as np

from simband.arrays import TINY, Array, chosen, diagonal, identity, squared
from simband.errors import SettingError
from simband.goals.penalised import Penalised
from simband.precoding.channel_ascent import ChannelAscent
from simband.precoding.goal_ascent import GoalAscent
from simband.precoding.precoding import Precoding, as_diagonal, best_of_starts, equal_powers
from simband.precoding.water_filling import water_fill
from simband.system import System

_MAX_FILLINGS = 100  # as in their script
_MAX_ROUNDS = 300
_SETTLED = 1e-6
_LEAST_AMPLITUDE = 1e-3  # of its own, what extrapolation leaves to a stream
_ALL_GROUPS_UP_TO = 4  # users
_SHARED = 0.1  # of the power, in a start where one user has the rest


class _Gains:
    """|h_kj|² [..., subcarrier, user, stream], as each user's own gain and the leaks into it."""

    def __init__(self, strengths: Array) -> None:
        self.own = diagonal(strengths)
        self.leaks = strengths * (1 - identity(strengths.shape[-1]))

    def interference_and_noise(self, powers: Array) -> Array:
        return 1 + np.einsum("...kj,...j->...k", self.leaks, powers)

    def efficiency(self, powers: Array) -> Array:
        """[..., subcarrier] in bit/s/Hz."""
        sinr = self.own * powers / self.interference_and_noise(powers)
        return np.log1p(sinr).sum(axis=-1) / np.log(2)


def _strengths(channel: Array) -> Array:
    return squared(channel[..., : channel.shape[-2]])


class _NoPrecoder(Precoding):
    """Holds the powers [..., subcarrier, user]."""

    is_digital = False

    def precoders(self, channel: Array, allocation: Array) -> Array:
        return as_diagonal(np.sqrt(allocation), channel.shape[-1])

    def check_serves(self, system: System) -> None:
        if system.users > system.antennas:
            raise SettingError(
                "solver.precoding",
                "with no precoder each user needs an antenna, and there are "
                f"{system.antennas} for {system.users}; "
                "raise system.antennas, or lower system.users",
                ("system.users", "system.antennas"),
            )

    def from_powers(self, channel: Array, powers: Array, bandwidths: Array) -> Array:
        return powers


class InterferenceWaterFilling(_NoPrecoder):
    """The rule of An, Di Renzo, Debbah and Yuen. It keeps no memory of the last answer."""

    def solve(self, channel: Array, bandwidths: Array, last: Array | None = None) -> Array:
        """From equal powers, move by 1/K towards water-filling until the rate settles."""
        gains = _Gains(_strengths(channel))
        powers = equal_powers(channel)
        rate = np.full(channel.shape[:-3], -np.inf)
        moving = np.ones(rate.shape, bool)
        for _ in range(_MAX_FILLINGS):
            step = water_fill(gains.own / gains.interference_and_noise(powers), bandwidths) - powers
            powers = powers + step * (moving[..., None, None] / channel.shape[-2])
            before = rate
            rate = gains.efficiency(powers) @ bandwidths / bandwidths.sum()
            moving &= np.abs(rate - before) >= _SETTLED
            if not moving.any():
                break
        return powers


class PowerControl(_NoPrecoder):
    """Scalar WMMSE. The rate has a peak for nearly every group of users, so it has many starts."""

    reactivates_streams = False

    def solve(self, channel: Array, bandwidths: Array, last: Array | None = None) -> Array:
        strengths = _strengths(channel)
        starts = [*([] if last is None else [last]), *_fresh_starts(_Gains(strengths), bandwidths)]
        return _climbed(strengths, bandwidths, starts, _MAX_ROUNDS, _squarem_round)

    def initial(self, channel: Array, bandwidths: Array, rounds: int) -> Array:
        strengths = _strengths(channel)
        return _climbed(strengths, bandwidths, _fresh_starts(_Gains(strengths), bandwidths), rounds)

    def refine(self, channel: Array, bandwidths: Array, last: Array, rounds: int) -> Array:
        return _climbed(_strengths(channel), bandwidths, [last], rounds)

    def estimate(self, channel: Array, bandwidths: Array) -> Array:
        gains = _Gains(_strengths(channel))
        starts = np.array(_fresh_starts(gains, bandwidths))
        best = (gains.efficiency(starts) @ bandwidths).argmax(axis=0)
        return starts[best, np.arange(len(channel))]

    def for_goal(self, goal: Penalised) -> Precoding:
        if goal.reads_channel:
            return ChannelAscent(goal, self)
        return GoalAscent(goal, self.precoders, self._starts, is_digital=False)

    def _starts(self, channel: Array, bandwidths: Array) -> list[Array]:
        powers = _fresh_starts(_Gains(_strengths(channel)), bandwidths)
        return [self.precoders(channel, each) for each in powers]


def _wmmse_round(gains: _Gains, powers: Array, bandwidths: Array) -> Array:
    """Better powers, by a round of WMMSE for single antennas (Shi et al., 2011)."""
    interference_and_noise = gains.interference_and_noise(powers)
    sinr = gains.own * powers / interference_and_noise
    demands = bandwidths[:, None] * sinr / (interference_and_noise * (1 + sinr))
    costs = np.einsum("...k,...kj->...j", demands, gains.leaks) + demands * gains.own
    costs += demands.sum(axis=(-2, -1), keepdims=True) + TINY
    wanted = powers * (bandwidths[:, None] * gains.own / (interference_and_noise * costs)) ** 2
    spent = wanted.sum(axis=(-2, -1), keepdims=True)
    return np.where(spent > 0, wanted / np.where(spent > 0, spent, 1), powers)


def _squarem_round(gains: _Gains, powers: Array, bandwidths: Array) -> Array:
    """Two rounds, extrapolated in the amplitudes by SQUAREM (Varadhan and Roland, 2008).

    At a high SNR a plain round hardly moves.
    """
    once = _wmmse_round(gains, powers, bandwidths)
    twice = _wmmse_round(gains, once, bandwidths)
    change = np.sqrt(once) - np.sqrt(powers)
    curve = np.sqrt(twice) - np.sqrt(once) - change
    norms = [np.linalg.norm(each, axis=(-2, -1), keepdims=True) for each in (change, curve)]
    length = np.maximum(norms[0] / (norms[1] + 1e-30), 1)
    amplitudes = np.sqrt(powers) + 2 * length * change + length**2 * curve
    far = np.maximum(amplitudes, _LEAST_AMPLITUDE * np.sqrt(twice)) ** 2
    far = _wmmse_round(gains, far / far.sum(axis=(-2, -1), keepdims=True), bandwidths)
    is_better = gains.efficiency(far) @ bandwidths > gains.efficiency(twice) @ bandwidths
    return chosen(is_better, far, twice)


def _climbed(
    strengths: Array,
    bandwidths: Array,
    starts: list[Array],
    rounds: int,
    improved: Callable[[_Gains, Array, Array], Array] = _wmmse_round,
) -> Array:
    def one_round(strengths: Array, powers: Array) -> tuple[Array, Array]:
        gains = _Gains(strengths)
        return gains.efficiency(powers) @ bandwidths, improved(gains, powers, bandwidths)

    return best_of_starts(strengths, starts, one_round, rounds, _SETTLED)


def _fresh_starts(gains: _Gains, bandwidths: Array) -> list[Array]:
    """Water-filling over groups of users, and over the best of them on each subcarrier."""
    subcarriers, users = gains.own.shape[-2:]

    def evenly(groups: Array) -> Array:
        return groups / (subcarriers * groups.sum(axis=-1, keepdims=True))

    if users <= _ALL_GROUPS_UP_TO:
        members = list(itertools.product([0.0, 1.0], repeat=users))[1:]
        groups = [np.broadcast_to(each, gains.own.shape) for each in members]
    else:  # the strongest user alone, and what is left as the most harmful one goes, in turn
        groups = [identity(users)[gains.own.argmax(axis=-1)], np.ones(gains.own.shape)]
        for _ in range(users - 2):
            fewer = [groups[-1] * others for others in 1 - identity(users)]
            rates = np.stack([gains.efficiency(evenly(each)) for each in fewer], axis=-1)
            leaver = np.where(groups[-1] > 0, rates, -np.inf).argmax(axis=-1)
            groups.append(groups[-1] - identity(users)[leaver])
    if subcarriers > 1:
        best = gains.efficiency(evenly(np.array(groups))).argmax(axis=0)
        groups.append(np.take_along_axis(np.array(groups), best[None, ..., None], 0)[0])
    even = evenly(np.array(groups))
    filled = water_fill((even > 0) * gains.own / gains.interference_and_noise(even), bandwidths)
    equal = evenly(np.ones(gains.own.shape))
    if not 1 < users <= _ALL_GROUPS_UP_TO:
        return [*filled, equal]
    # At a high SNR the peak may have one user loud and others just above the noise.
    uneven = [(1 - _SHARED) * evenly(equal * one) + _SHARED * equal for one in identity(users)]
    return [*filled, equal, *uneven]
