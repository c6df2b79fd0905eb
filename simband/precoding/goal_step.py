"""Newton's steps on the precoders: towards a higher value of any goal, and towards equal rates."""

from typing import NamedTuple

import numpy as np

from simband.arrays import (
    Array,
    chosen,
    diagonal,
    hermitian,
    identity,
    squared,
    transposed,
    weighted_mean,
)
from simband.goals.goal import Outcome
from simband.goals.penalised import Penalised, stacked, unstacked
from simband.precoding.precoding import as_diagonal, on_budget
from simband.precoding.rates import DownlinkRate
from simband.system import System

_LEAST_BEND = 0.2  # the share of its slope that a weak stream counts as curvature
_EQUALISING = 300  # the curvature that holds the lowest rates together, over their slopes
_FADED = 1e-3  # of the goal's slopes: expected ones below it are not believed
_AS_LOW = 1.001  # times the lowest rate
_EQUALISING_STEPS, _EQUAL = 40, 1e-7
_LONGEST_STEP = 2.0  # in the logarithm of a user's power
_FAR_APART = 20.0  # in the logarithm of the rates, which such steps would take too long to cross
_BYTES_AT_ONCE = 2**27


class Rows(NamedTuple):
    """The two parts of a channel, each as [..., subcarrier, row, antenna]."""

    users: Array
    targets: Array  # Σ|row·w|² over the subcarriers and the streams is a target's gain

    @staticmethod
    def of(channel: Array, users: int) -> "Rows":
        return Rows(channel[..., :users, :], channel[..., users:, :])

    def gains(self, precoders: Array) -> Array:
        """[..., target]."""
        return squared(self.targets @ precoders).sum(axis=(-3, -1))


class Design:
    """Precoders [..., subcarrier, antenna, user] on a channel, and their `outcome`."""

    def __init__(self, system: System, channel: Array, precoders: Array, bandwidths: Array) -> None:
        rows = Rows.of(channel, system.users)
        self.channel = channel
        self.precoders = precoders
        self.bandwidths = bandwidths
        self.rate = DownlinkRate(rows.users, precoders, bandwidths)
        self.at_targets = rows.targets @ precoders
        self.share = squared(precoders).sum(axis=(-3, -2, -1))  # of the budget
        self.outcome = Outcome(
            user_rates=self.rate.user_rates,
            power=self.share * system.power,
            target_gains=squared(self.at_targets).sum(axis=(-3, -1)),
        )


class Step(NamedTuple):
    precoders: Array
    slopes: Outcome  # those that the goal is expected to have after the step


class _Quadratic(NamedTuple):
    """The goal to second order in the `stacked` outcome, which is measured in `units`."""

    units: Array  # [sample, entry]. The power's is a share of the budget
    slopes: Array
    curvatures: Array  # minus the Hessian's diagonal
    is_lowest: Array  # [sample, entry]: the users whose common rate is the goal, if it equalises
    may_rise: Array  # those of them who may leave that rate for a target's sake

    def without(self, users: Array) -> "_Quadratic":
        """With the slopes of the marked users [sample, entry] shared among the other lowest."""
        is_lowest = self.is_lowest & ~users
        freed = (self.slopes * users).sum(axis=-1, keepdims=True)
        shared = freed * is_lowest / is_lowest.sum(axis=-1, keepdims=True)
        return self._replace(slopes=self.slopes * ~users + shared, is_lowest=is_lowest)


def step_bytes(system: System, is_digital: bool) -> int:
    """The memory of `newton_step`, at most."""
    return max(_BYTES_AT_ONCE, _sample_bytes(system, is_digital))


def newton_step(
    goal: Penalised, design: Design, slopes: Outcome, lengths: Array, is_digital: bool
) -> Step:
    """Maximise the goal's expansion, less the curvature that the rates have in the precoders.

    That curvature is taken for each stream on its own, with the goal's last `slopes`. It is large
    along the other users' channels, so a step of the length 1 renews every null. The outcome has
    few entries, so the goal's own curvature and the power budget cost only a small linear system.
    """
    system = goal.system
    quadratic = _quadratic(goal, design.outcome)
    weights = stacked(slopes)[:, :-1]
    at_once = max(1, _BYTES_AT_ONCE // _sample_bytes(system, is_digital))
    if len(lengths) <= at_once:
        precoders, new_slopes = _moved(design, quadratic, weights, lengths, is_digital)
        return Step(precoders, unstacked(new_slopes, system.users))
    parts = []
    for first in range(0, len(lengths), at_once):
        some = slice(first, first + at_once)
        part = Design(system, design.channel[some], design.precoders[some], design.bandwidths)
        its_quadratic = _Quadratic(*(each[some] for each in quadratic))
        parts.append(_moved(part, its_quadratic, weights[some], lengths[some], is_digital))
    precoders, new_slopes = map(np.concatenate, zip(*parts, strict=True))
    return Step(precoders, unstacked(new_slopes, system.users))


def _sample_bytes(system: System, is_digital: bool) -> int:
    antennas = system.antennas if is_digital else 1  # that a stream may use
    entries = system.users + len(system.targets or ()) + 1
    return 16 * system.subcarriers * system.users * antennas * (3 * entries + 3 * antennas)


def _quadratic(goal: Penalised, outcome: Outcome) -> _Quadratic:
    """The goal's second-order model in the rates, the power and the gains, for a Newton step."""
    rates = outcome.user_rates
    is_user = np.zeros(stacked(outcome).shape, bool)
    is_higher = is_user.copy()
    if goal.equalises:
        # A user whom nothing reaches is left out.
        lowest = np.where(rates > 1e-200, rates, rates.max()).min(axis=-1, keepdims=True)
        is_user[:, : goal.system.users] = True
        is_higher[:, : goal.system.users] = rates > _AS_LOW * lowest
        outcome = outcome._replace(user_rates=np.broadcast_to(lowest, rates.shape))
    steps, rises, curvatures = goal.expansion(outcome)
    units = stacked(steps._replace(power=steps.power / goal.system.power))
    # Only in a repair: at poor phases a target would take all power, and silence the others.
    may_rise = is_user & ~is_higher & goal.has_margins
    quadratic = _Quadratic(units, stacked(rises), stacked(curvatures), is_user, may_rise)
    return quadratic.without(is_higher) if is_higher.any() else quadratic


def _directions(
    design: Design, units: Array, weights: Array, is_digital: bool
) -> tuple[Array, Array]:
    """For each entry of the outcome: its gradient in the beams, and Newton's move along that.

    Both are [sample, subcarrier, stream, the antennas that it may use, entry].
    """
    rate = design.rate
    antennas, users = design.precoders.shape[-2:]
    grad_strength = rate.slopes * (design.bandwidths / np.log(2))[:, None, None]  # ∂R_k/∂|h_k·w_j|²
    received = np.concatenate([rate.received, design.at_targets], axis=-2)
    grad_received = np.concatenate([grad_strength * rate.received, design.at_targets], axis=-2)
    rows = hermitian(design.channel)[:, :, None]
    if not is_digital:
        rows = hermitian(design.channel)[:, :, :users, None]
    grad_power = _beams(design, is_digital)[..., None]
    gradients = np.concatenate(
        [rows * transposed(grad_received)[..., None, :], grad_power], axis=-1
    )
    gradients /= units[:, None, None, None]

    # The curvature of the weighted rates in one beam: along each user's channel, and for its power.
    gain = np.einsum("sr,snrj->s", weights, (grad_received * received.conj()).real)
    price = gain / (design.share + 1e-300)
    price = np.where(price > 1e-200, price, 1)[:, None, None, None, None]
    own_share = 2 * rate.signal / (rate.signal + rate.interference_and_noise) - 1
    shares = np.where(identity(users), np.maximum(own_share, _LEAST_BEND)[..., None], 1)
    curvatures = transposed(weights[:, None, :users, None] * np.abs(grad_strength) * shares)
    curvature = (rows[..., :users] * curvatures[..., None, :]) @ hermitian(rows[..., :users])
    if not is_digital:
        return gradients, gradients / (curvature.real + price)
    ridge = price + 1e-14 * np.abs(curvature).max(axis=(-2, -1), keepdims=True)
    return gradients, np.linalg.solve(curvature + ridge * identity(antennas), gradients)


def _beams(design: Design, is_digital: bool) -> Array:
    """[sample, subcarrier, stream, the antennas that it may use]."""
    return transposed(design.precoders) if is_digital else diagonal(design.precoders)[..., None]


@np.errstate(all="ignore")  # where the linear system is singular, nothing moves
def _moved(
    design: Design, goal: _Quadratic, weights: Array, lengths: Array, is_digital: bool
) -> tuple[Array, Array]:
    """The new precoders, and the goal's slopes [sample, entry] there."""
    gradients, moves = _directions(design, goal.units, weights, is_digital)
    flat = len(moves), -1, moves.shape[-1]
    moves = moves.reshape(flat)
    response = 2 * (hermitian(gradients.reshape(flat)) @ moves).real  # of the outcome to the slopes
    multipliers, is_at_budget = _multipliers(goal, response, 1 - design.share)
    if (is_spare := goal.may_rise & (multipliers < 0)).any():
        # Such a user's stream is worth more to a target, so its rate may rise above the others'.
        is_spare &= (goal.is_lowest & ~is_spare).any(axis=-1, keepdims=True)
        goal = goal.without(is_spare)
        multipliers, is_at_budget = _multipliers(goal, response, 1 - design.share)
    beams = _beams(design, is_digital)
    beams = beams + (moves @ (lengths[:, None] * multipliers)[..., None]).reshape(beams.shape)
    antennas = design.channel.shape[-1]
    moved = transposed(beams) if is_digital else as_diagonal(beams[..., 0], antennas)
    spent = squared(moved).sum(axis=(1, 2, 3))
    moved /= np.sqrt(np.where(is_at_budget | (spent > 1), spent + 1e-300, 1))[:, None, None, None]
    slopes = np.maximum(multipliers / goal.units, 0)
    is_sound = np.isfinite(spent) & (slopes < 1e100).all(axis=-1)
    # At a kink of the goal, small slopes make long steps, after which they are smaller still.
    has_faded = np.abs(multipliers).sum(axis=-1) < _FADED * np.abs(goal.slopes).sum(axis=-1)
    slopes = chosen(is_sound & ~has_faded, slopes, np.maximum(goal.slopes / goal.units, 0))
    return chosen(is_sound, moved, design.precoders), slopes


def _multipliers(goal: _Quadratic, response: Array, spare_power: Array) -> tuple[Array, Array]:
    """The goal's slopes after the step, with the budget's price; and where the budget binds."""
    unit = identity(response.shape[-1])
    sides = np.stack([goal.slopes, np.broadcast_to(unit[-1], goal.slopes.shape)], axis=-1)
    curvature = goal.curvatures[..., None] * unit
    if goal.is_lowest.any():  # a narrow ridge along their common rate stands for the minimum's kink
        shares = goal.is_lowest / goal.is_lowest.sum(axis=-1, keepdims=True)
        heights = _EQUALISING * goal.slopes * goal.is_lowest
        curvature = curvature + heights[..., None] * (unit - shares[:, None])
    matrices = unit + curvature @ response
    is_regular = np.isfinite(np.linalg.slogdet(matrices)[1])
    solved = np.linalg.solve(chosen(is_regular, matrices, unit), sides)
    solved[~is_regular] = np.nan
    wanted, saved = (response[:, -1:] @ solved)[:, 0].T  # the power's change, and by unit of price
    price = np.maximum(wanted - spare_power / goal.units[:, -1], 0) / np.maximum(saved, 1e-300)
    return solved[..., 0] - price[:, None] * solved[..., 1], price > 0


def with_equal_rates(
    channel: Array, precoders: Array, bandwidths: Array, is_free: Array | bool = False
) -> Array:
    """The precoders, with each user's power scaled.

    The users that are marked as `is_free` [..., user] keep their powers, and a user whom nothing
    reaches gets none.
    """
    unit = identity(channel.shape[-2])
    for _ in range(_EQUALISING_STEPS):
        rate = DownlinkRate(channel, precoders, bandwidths)
        is_heard = rate.user_rates > 1e-200
        reached = is_heard & ~np.asarray(is_free)
        logarithms = np.log(np.where(reached, rate.user_rates, 1))
        highest = np.where(reached, logarithms, -np.inf).max(axis=-1, keepdims=True)
        unequal = (reached & (logarithms < highest - _EQUAL)).any(axis=-1, keepdims=True)
        if not unequal.any():
            break
        # ∂ln R_k/∂ln(power of user j), which is an M-matrix. So the prices are positive.
        total = (rate.signal + rate.interference_and_noise)[..., None]
        harm = (1 - unit) * rate.strengths / rate.interference_and_noise[..., None]
        by_subcarrier = (unit - harm) * rate.signal[..., None] / total
        slopes = (bandwidths[:, None, None] * by_subcarrier).sum(axis=-3)
        slopes /= np.log(2) * np.exp(logarithms)[..., None]
        inverse = np.linalg.inv(np.where(reached[..., None], slopes + 1e-12 * unit, unit))
        powers = squared(precoders).sum(axis=(-3, -2))
        prices = np.maximum(transposed(inverse) @ powers[..., None], 0)[..., 0] * reached + 1e-300
        level = weighted_mean(logarithms, prices)
        step = (inverse @ ((level - logarithms) * reached)[..., None])[..., 0] * unequal
        step /= np.maximum(1, np.abs(step).max(axis=-1, keepdims=True) / _LONGEST_STEP)
        is_far = (reached & (logarithms < highest - _FAR_APART)).any(axis=-1, keepdims=True)
        if is_far.any():  # so low a rate is proportional to its power
            power_per_rate = weighted_mean(np.exp(-logarithms), powers * reached + 1e-300)
            step = np.where(is_far & reached, -np.log(power_per_rate) - logarithms, step)
        moved = on_budget(precoders * (np.exp(step / 2) * is_heard)[..., None, None, :])
        precoders = np.where(unequal[..., None, None], moved, precoders)
    return precoders
