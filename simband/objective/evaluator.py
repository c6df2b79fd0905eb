"""Solving the stack at the phases that a solver asks for, and counting how often that happens."""

import math
from functools import cached_property

import numpy as np

from simband.arrays import Array, real_array
from simband.channel.model import ChannelRows, user_channel
from simband.circuit.link import ChannelFunction, EffectiveChannel
from simband.errors import InputError
from simband.precoding.rates import Rate
from simband.system import System


class EvaluationLog:
    """Counts each sample's evaluations, and on request keeps the objective's value at each."""

    def __init__(self, samples: int) -> None:
        self.total = 0
        self.counts = np.zeros(samples, int)
        self.is_counted = np.ones(samples, bool)
        self._history: dict[int, Array] | None = None  # the values [sample], by evaluation

    def keep_history(self) -> None:
        self._history = {}

    def count_only(self, samples: Array | bool) -> None:
        """From now on, only these samples of the batch are still being solved."""
        self.is_counted = np.broadcast_to(samples, self.counts.shape)

    def record(self, rate: Rate) -> None:
        """The value at the latest phases, in place of any earlier one there."""
        if self._history is not None:
            self._history[self.total] = np.where(self.is_counted, rate.value, np.nan)

    def history(self, sample: int) -> list[float]:
        seen = (values[sample] for values in (self._history or {}).values())
        return [value for value in seen if not np.isnan(value)]


class Evaluator:
    """It takes phases with or without a sample axis, as the channels were given."""

    def __init__(self, system: System, rows: ChannelRows, tolerance: float) -> None:
        self.system = system
        self.tolerance = tolerance
        self.shape = (*rows.rows.shape[:-3], *system.phase_shape)
        self._rows = rows if len(self.shape) == 3 else rows[np.newaxis]
        self._batch_shape = (len(self._rows), *system.phase_shape)
        self.log = EvaluationLog(len(self._rows))
        self._last: EffectiveChannel | None = None
        # The circuits are made now, so that no solver's clock includes them.
        self._solve = self._channel_function()

    @cached_property
    def user_channel(self) -> Array:
        """[sample, subcarrier, user, atom], read-only since all points share it."""
        rows = user_channel(self.system, self._rows)
        return np.broadcast_to(rows, rows.shape)

    def channel_at(self, phases: Array) -> EffectiveChannel:
        phases = self.by_sample("phases", phases)
        # P1 and the first stage after it are at the same phases, and share one solve.
        if self._last is None or not (phases == self._last.phases).all():
            self._last = None  # free the old factors before making new ones
            self._last = self._solve(phases.copy())
            self.log.total += 1
            self.log.counts += self.log.is_counted
        return self._last

    def set_tolerance(self, tolerance: float) -> None:
        if tolerance != self.tolerance:
            self.tolerance = tolerance
            self._last = None
            self._solve = self._channel_function()

    def _channel_function(self) -> ChannelFunction:
        rows = self._rows
        return self.system.link.channel(rows.rows, rows.outputs, self.tolerance, rows.with_field)

    def by_sample(self, name: str, angles: Array) -> Array:
        angles = real_array(name, angles)
        if angles.shape != self.shape and angles.shape != (math.prod(self.shape),):
            raise InputError(f"'{name}' has shape {angles.shape}, expected {self.shape} or flat")
        return angles.reshape(self._batch_shape)

    def as_given(self, values: Array) -> Array:
        return values if len(self.shape) == 3 else values[0]
