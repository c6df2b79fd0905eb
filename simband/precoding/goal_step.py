"""One step of the precoders towards a higher value of any goal."""

from typing import NamedTuple

import numpy as np

from simband.arrays import Array, adjoint, diagonal, squared, transposed
from simband.goals.penalised import Expansion
from simband.precoding.rates import DownlinkRate
from simband.precoding.shapes import as_diagonal

_LEAST_BEND = 0.2  # the share of its slope that a weak stream counts as curvature


class Design:
    """Precoders [sample, subcarrier, antenna, user] on a channel whose last rows may be targets."""

    def __init__(self, channel: Array, precoders: Array, widths: Array) -> None:
        users = precoders.shape[-1]
        self.channel, self.precoders, self.widths = channel, precoders, widths
        self.link = DownlinkRate(channel[..., :users, :], precoders, widths)
        self.at_targets = channel[..., users:, :] @ precoders
        gains = squared(self.at_targets).sum(axis=(-3, -1))
        power = squared(precoders).sum(axis=(-3, -2, -1))
        self.outcomes = np.concatenate([self.link.user_rates, gains, power[..., None]], axis=-1)


class Step(NamedTuple):
    precoders: Array
    weights: Array  # [sample, user and target]: the goal's slopes that it expects after the step


def newton_step(
    design: Design, goal: Expansion, weights: Array, lengths: Array, is_digital: bool
) -> Step:
    """Maximise the goal's expansion, less the curvature that the rates have in the precoders.

    That curvature is taken for each stream on its own, with the last `weights`. It is large along
    the other users' channels, so a step of the length 1 renews every null. The outcomes
    are few, so the goal's own curvature and the power budget cost only a small linear system.
    """
    link, precoders, users = design.link, design.precoders, design.precoders.shape[-1]
    slopes = link.slopes * (design.widths / np.log(2))[:, None, None]  # by |h_k·w_j|²
    received = np.concatenate([link.received, design.at_targets], axis=-2)
    pulls = np.concatenate([slopes * link.received, design.at_targets], axis=-2)
    # From here on the axes are [sample, subcarrier, stream, the antennas that it may use, ...].
    if is_digital:
        rows, beams = adjoint(design.channel)[:, :, None], transposed(precoders)
    else:
        rows, beams = adjoint(design.channel)[:, :, :users, None], diagonal(precoders)[..., None]
    gradients = np.concatenate([rows * transposed(pulls)[..., None, :], beams[..., None]], axis=-1)
    gradients /= goal.units[:, None, None, None]

    power = design.outcomes[:, -1]
    price = np.einsum("sr,snrj->s", weights, (pulls * received.conj()).real) / (power + 1e-300)
    price = np.where(price > 1e-200, price, 1)[:, None, None, None, None]
    own_share = 2 * link.signal / (link.signal + link.interference_and_noise) - 1
    shares = np.where(np.eye(users), np.maximum(own_share, _LEAST_BEND)[..., None], 1)
    bends = transposed(weights[:, None, :users, None] * np.abs(slopes) * shares)
    metric = (rows[..., :users] * bends[..., None, :]) @ adjoint(rows[..., :users])
    if is_digital:
        ridge = price + 1e-14 * np.abs(metric).max(axis=(-2, -1), keepdims=True)
        moves = np.linalg.solve(metric + ridge * np.eye(metric.shape[-1]), gradients)
    else:
        moves = gradients / (metric.real + price)

    flat = len(moves), -1, moves.shape[-1]
    moves = moves.reshape(flat)
    response = 2 * (adjoint(gradients.reshape(flat)) @ moves).real  # of the outcomes to the slopes
    multipliers, is_at_budget = _multipliers(goal, response, 1 - power)
    beams = beams + (moves @ (lengths[:, None] * multipliers)[..., None]).reshape(beams.shape)
    moved = transposed(beams) if is_digital else as_diagonal(beams[..., 0], precoders.shape[-2])
    spent = squared(moved).sum(axis=(1, 2, 3))
    moved /= np.sqrt(np.where(is_at_budget | (spent > 1), spent + 1e-300, 1))[:, None, None, None]
    return Step(moved, np.maximum(multipliers / goal.units, 0)[:, :-1])


def _multipliers(goal: Expansion, response: Array, spare_power: Array) -> tuple[Array, Array]:
    """The goal's slopes after the step, with the budget's price; and where the budget binds."""
    identity = np.eye(response.shape[-1])
    sides = np.stack([goal.slopes, np.broadcast_to(identity[-1], goal.slopes.shape)], axis=-1)
    solved = np.linalg.solve(identity + goal.curvature @ response, sides)
    wanted, saved = (response[:, -1:] @ solved)[:, 0].T  # the power's change, and by unit of price
    price = np.maximum(wanted - spare_power / goal.units[:, -1], 0) / np.maximum(saved, 1e-300)
    return solved[..., 0] - price[:, None] * solved[..., 1], price > 0
