"""Solving the stack at the phases that a solver asks for, and counting how often that happens."""

import math

import numpy as np

from simband.arrays import Array, real_array
from simband.channel.model import ChannelRows
from simband.circuit.field import circuit_of
from simband.errors import InputError
from simband.objective.effective_channel import EffectiveChannel, effective_channel
from simband.precoding.rates import Rate
from simband.system import System


class EvaluationLog:
    """Counts each sample's evaluations, and on request keeps the objective's value at each."""

    def __init__(self, samples: int) -> None:
        self.total = 0
        self.counts = np.zeros(samples, int)
        self._is_counted = np.ones(samples, bool)
        self._history: dict[int, Array] | None = None  # the values [sample], by evaluation

    def keep_history(self) -> None:
        self._history = {}

    def count_only(self, samples: Array | bool) -> None:
        """From now on, only these samples of the batch are still being solved."""
        self._is_counted = np.broadcast_to(samples, self.counts.shape)

    def count(self) -> None:
        self.total += 1
        self.counts += self._is_counted

    def record(self, rate: Rate) -> None:
        """The value at the latest phases, in place of any earlier one there."""
        if self._history is not None:
            self._history[self.total] = np.where(self._is_counted, rate.value, np.nan)

    def history(self, sample: int) -> list[float]:
        seen = (values[sample] for values in (self._history or {}).values())
        return [value for value in seen if not np.isnan(value)]


class Evaluator:
    """It takes phases with or without a sample axis, as the channels were given."""

    def __init__(self, system: System, rows: ChannelRows, tolerance: float) -> None:
        self.system, self.tolerance = system, tolerance
        self.shape = (*rows.rows.shape[:-3], *system.phase_shape)
        self._rows = rows if len(self.shape) == 3 else rows[np.newaxis]
        self.log = EvaluationLog(len(self._rows))
        self._last: EffectiveChannel | None = None
        for end in system.ends:  # now, so that no solver's clock includes it
            circuit_of(end.hardware, tolerance)

    def channel_at(self, phases: Array) -> EffectiveChannel:
        phases = self.by_sample("phases", phases)
        # P1 and the first stage after it are at the same phases, and share one solve.
        if self._last is None or not (phases == self._last.phases).all():
            self._last = None  # free the old factors before making new ones
            self._last = effective_channel(self.system, self._rows, phases.copy(), self.tolerance)
            self.log.count()
        return self._last

    def set_tolerance(self, tolerance: float) -> None:
        if tolerance != self.tolerance:
            self.tolerance, self._last = tolerance, None

    def release(self) -> None:
        """Free the last phases' waves and factors."""
        self._last = None

    def by_sample(self, name: str, angles: Array) -> Array:
        angles = real_array(name, angles)
        if angles.shape != self.shape and angles.shape != (math.prod(self.shape),):
            raise InputError(f"'{name}' has shape {angles.shape}, expected {self.shape} or flat")
        return angles.reshape(len(self._rows), *self.shape[-2:])

    def as_given(self, values: Array) -> Array:
        return values if len(self.shape) == 3 else values[0]
