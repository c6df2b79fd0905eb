"""P1 by weighted MMSE, under one power budget for all subcarriers."""

from dataclasses import dataclass

import numpy as np

from simband.circuit.arrays import Array, adjoint, diagonal, squared
from simband.link.mmse import mmse
from simband.link.rates import DownlinkRate
from simband.link.water_filling import WaterFilling

_LEAST_ROUNDS = 10  # a round of WMMSE does far less than one of water-filling
_MAX_ROUNDS = 200
_SETTLED = 1e-5  # the relative gain of a round


def wmmse_round(channel: Array, widths: Array, link: DownlinkRate) -> Array:
    """Better precoders than those of `link`: new receivers u, new weights, new precoders.

    Letting all receivers share a free gain makes the multiplier of the budget explicit,
    μ = Σ weight·|u|², so no search for it is needed and the rate still never falls.
    """
    total = link.signal + link.disturbance
    receivers = diagonal(link.received) / total
    weights = widths[:, None] * total / link.disturbance
    demands = weights * squared(receivers)
    multiplier = demands.sum(axis=(-2, -1), keepdims=True)
    _, filters = mmse(
        np.sqrt(demands / np.where(multiplier > 0, multiplier, 1))[..., None] * channel
    )
    gains = np.sqrt(weights) * np.exp(1j * np.angle(receivers))
    return _on_budget(adjoint(filters) * gains[..., None, :])


@dataclass(frozen=True)
class Wmmse:
    """Holds the downlink precoders [..., subcarrier, antenna, user]."""

    rate = DownlinkRate

    def allocate(
        self, channel: Array, widths: Array, last: Array | None = None, rounds: int | None = None
    ) -> Array:
        """Climb from several starts and keep the best.

        WMMSE never revives a silent stream. So beside the last precoders it starts afresh from
        equal powers, and from water-filling, which it therefore never falls behind.
        """
        filling = WaterFilling()
        equal = np.full(channel.shape[:-1], 1 / np.prod(channel.shape[-3:-1]))
        starts = [filling.precoders(channel, p) for p in (equal, filling.allocate(channel, widths))]
        starts += [] if last is None else [last]
        reached, rates = _climb(
            channel, widths, np.stack(starts), max(rounds or _MAX_ROUNDS, _LEAST_ROUNDS)
        )
        return np.take_along_axis(reached, rates.argmax(axis=0)[None, ..., None, None, None], 0)[0]

    def precoders(self, channel: Array, held: Array) -> Array:
        return held


def _climb(channel: Array, widths: Array, start: Array, rounds: int) -> tuple[Array, Array]:
    """The precoders reached from each start, and their rates. Settled ones drop out."""
    batch = start.shape[:-3]
    channel = np.broadcast_to(channel, (*batch, *channel.shape[-3:]))
    channel = channel.reshape(-1, *channel.shape[-3:])
    precoders = start.reshape(-1, *start.shape[-3:]).copy()
    rates, climbing = np.full(len(channel), -np.inf), np.arange(len(channel))
    candidates = precoders.copy()
    for _ in range(rounds + 1):
        link = DownlinkRate(channel[climbing], candidates, widths)
        reached = link.rates.sum(axis=-1)
        gain = reached - rates[climbing]
        better = gain > 0  # false only by rounding
        precoders[climbing[better]], rates[climbing[better]] = candidates[better], reached[better]
        unsettled = gain > _SETTLED * reached
        if not unsettled.any():
            break
        candidates = wmmse_round(channel[climbing], widths, link)[unsettled]
        climbing = climbing[unsettled]
    return precoders.reshape(start.shape), rates.reshape(batch)


def _on_budget(precoders: Array) -> Array:
    spent = squared(precoders).sum(axis=(-3, -2, -1), keepdims=True)
    return precoders / np.sqrt(np.where(spent > 0, spent, 1))
