"""What every kind of channel is: rows that turn the hardware's field into H.

The rows of any sensing targets follow the users'.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace

import numpy as np

from simband.arrays import Array
from simband.channel.fading import draw_fading
from simband.channel.samples import Channels, Draw
from simband.circuit.circuit import DIRECT, Outputs
from simband.circuit.geometry import directions
from simband.system import System

_FAINTEST_ESTIMATE = 1e-3
GAIN_TOLERANCE_DB = 0.1  # by which a target may fall short of its required gain


@dataclass(frozen=True, eq=False)
class ChannelRows:
    """`rows` [sample, subcarrier, user, output] times the field is H·√(P_T/σ²). See `Link`."""

    rows: Array
    outputs: Outputs
    with_field: bool = False  # whether the field itself follows the products, for a goal to read

    def __len__(self) -> int:
        return len(self.rows)

    def __getitem__(self, samples: int | slice | Array | None) -> "ChannelRows":
        """A single sample has no sample axis."""
        return replace(self, rows=self.rows[samples])


class ChannelModel(ABC):
    """Turns samples into the true channel, and into the one that the transmitter knows."""

    outputs: Outputs  # the parts of the field that its rows multiply

    def __init__(self, system: System) -> None:
        self.system = system

    @abstractmethod
    def _rows(self, channels: Channels, values: Array) -> Array:
        """The rows for these samples, with `values` in place of their own."""

    def true_rows(self, channels: Channels) -> ChannelRows:
        return ChannelRows(self._rows(channels, channels.values), self.outputs)

    def estimated_rows(self, channels: Channels) -> ChannelRows:
        """What the transmitter knows: any direct ray, and an estimate of the rest."""
        values = channels.values
        error = self.system.csi_error
        if channels.estimate is not None:
            values = channels.estimate
        elif error:
            noise = draw_fading(self.system, channels.generators(Draw.ESTIMATION_ERROR))
            noise *= self._typical_size(channels)
            # With no knowledge at all the estimate is 0. A faint one gives P1 its limit instead.
            spread = np.sqrt(error * (1 - error)) or _FAINTEST_ESTIMATE
            values = (1 - error) * values + spread * noise
        return ChannelRows(self._rows(channels, values), self.outputs)

    def places(self, channels: Channels) -> dict[str, Array]:
        """What a result stores of where the users stand, each as [sample, user]."""
        return {}

    def equivalent_system(self, channels: Channels) -> System:
        """A system whose drawn channels are like these, for all that is found without samples."""
        return self.system

    def check_is_passive(self, channels: Channels | None = None) -> None:  # noqa: B027
        """Raise `InputError` if the path alone gives the users more than is sent."""

    @abstractmethod
    def _typical_size(self, channels: Channels) -> Array:
        """The root mean square of the samples' values, which broadcasts against them."""


def snr_scale(system: System) -> Array:
    """[subcarrier, 1, 1]: √(P_T/σ²), which makes the noise and the power budget both 1."""
    return np.sqrt(system.power / system.noise)[:, None, None]


def user_channel(system: System, channel: ChannelRows) -> Array:
    """[..., subcarrier, user, atom]: the absolute channel over σ, from the last layer onwards."""
    rows = channel.rows[..., : system.link.fading_rows, :]
    return system.link.absolute_rows(rows, channel.outputs) / np.sqrt(system.power)


def with_stack(system: System, channel: ChannelRows) -> ChannelRows:
    """The same channel, whose matrix is to end in the stack's own [atom, antenna]."""
    return ChannelRows(system.link.absolute_rows(channel.rows, channel.outputs), DIRECT, True)


def with_targets(system: System, channel: ChannelRows) -> ChannelRows:
    """With a row a for each target, so that Σ‖a·field·W‖² is its gain for a budget of 1."""
    if not system.targets:
        return channel
    towards = directions(*np.transpose([(t.azimuth, t.elevation) for t in system.targets]))
    outputs = tuple(dict.fromkeys(channel.outputs + DIRECT))
    *batch, count, width = channel.rows.shape
    rows = np.zeros((*batch, count + len(towards), len(outputs) * system.radiators), complex)
    rows[..., :count, :width] = channel.rows
    rows[..., count:, -system.radiators :] = system.hardware.far_field(towards, system.frequencies)
    return replace(channel, rows=rows, outputs=outputs)


def are_met(system: System, gains_db: Array) -> Array | None:
    """[sample]: whether gains [sample, target] meet all constraints. None if there are none."""
    required = np.array([target.min_gain_db for target in system.targets or ()], float)
    if np.isnan(required).all():
        return None
    return np.asarray(~(gains_db < required - GAIN_TOLERANCE_DB).any(axis=-1))
