"""The rows of the sensing targets, which follow the users' rows in a channel."""

from dataclasses import replace

import numpy as np

from simband.arrays import Array
from simband.channel.model import ChannelRows
from simband.circuit.circuit import DIRECT
from simband.circuit.geometry import directions
from simband.system import System

GAIN_TOLERANCE_DB = 0.1  # by which a target may fall short of its required gain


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
