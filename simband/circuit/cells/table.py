"""Measured or simulated cells: S21 by state and frequency, and a smooth curve through it."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from typing import NoReturn

import numpy as np

from simband.arrays import Array, digest, wrap
from simband.circuit.band import Band, BandNodes, gigahertz
from simband.circuit.cells import Cell, Response
from simband.circuit.cells.states import States
from simband.circuit.frequency_table import (
    CONJUGATED,
    PASSIVITY_NOISE,
    FrequencyTable,
    has_hole,
    phases_rise,
    without_overshoot,
)
from simband.errors import told_apart

_RIPPLE, _RIPPLE_REACH = 0.02, 0.75  # in ln|t|, which is 0.17 dB; and in radians
_FAINTEST = 1e-6  # a state that passes nothing still needs a logarithm


@dataclass(frozen=True)
class CellTable(FrequencyTable, Cell):
    """`transmission` [state, frequency] at `frequencies` in Hz.

    `names` are the states as the user's file calls them, and `source` names it in messages.
    All its methods need a table that is `trimmed` for a system.
    """

    key = "system.cell"
    transmission: Array = field(compare=False, repr=False)
    names: tuple[str, ...] = field(default=(), repr=False)
    source: str = field(default="the table", compare=False)
    reference: float = field(init=False, default=0.0, repr=False)  # where its phases are defined

    def __post_init__(self) -> None:
        given = np.asarray(self.frequencies, float).ravel()
        values = np.asarray(self.transmission, complex)
        if not (len(given) and np.all(given >= 0)):
            self._refuse("'frequencies' must be positive; remove the others")
        if values.ndim != 2 or values.shape[1] != len(given):
            self._refuse(
                f"'transmission' has shape {values.shape}, but there are {len(given)} "
                "frequencies; its axes are [state, frequency]"
            )
        if len(values) < 2:
            self._refuse("it has fewer than 2 states; give one row of 'transmission' for each")
        frequencies, firsts, again = np.unique(given, return_index=True, return_inverse=True)
        for column in np.flatnonzero((np.abs(values - values[:, firsts][:, again]) > 0.05).any(0)):
            self._refuse(f"it has distinct values at {gigahertz(given[column])}; keep only one")
        self._set(
            frequencies=frequencies,
            transmission=values[:, firsts],
            names=tuple(self.names) or tuple(map(str, range(len(values)))),
            kept=np.arange(len(frequencies)),
            sha256=digest(frequencies, values[:, firsts]),
        )

    def check_fits(self) -> None:
        sizes = np.abs(self.transmission)
        for state, column in np.argwhere(~(sizes <= 1 + PASSIVITY_NOISE)):
            frequency = gigahertz(self.frequencies[self.kept[column]])
            where = f"state {self.names[state]} at {frequency}"
            if not np.isfinite(sizes[state, column]):
                self._refuse(f"it has a hole: {where} has no value; add it")
            self._refuse(
                f"{where} amplifies: |S21| is "
                f"{told_apart(sizes[state, column], 1 + PASSIVITY_NOISE)}, and noise explains "
                f"{1 + PASSIVITY_NOISE}; check whether its magnitudes are in dB"
            )
        if len(self.states.on_curve) < 2:
            self._refuse(
                f"all its states have one phase at {gigahertz(self.reference)}; check the phases' "
                "unit, and system.reference_frequency"
            )

    def cautions(self) -> list[str]:
        by_band = (self._values_at(self.rows_for(band))["transmission"].T for band in self.bands)
        return [f"{self.source}: {CONJUGATED}"] if any(map(phases_rise, by_band)) else []

    def summary(self) -> str:
        return (
            f"{self.source}, {len(self.names)} states, of which {len(self.states.useful)} are used"
        )

    @property
    def states(self) -> States:
        return _states_of(self)

    def at(self, frequencies: Array, band: Band) -> Array:
        """ln t [frequency, state]. Its loss and its unwrapped phase stay between the rows'."""
        rows = self.rows_for(band)
        values = self._values_at(rows)["transmission"].T
        losses = np.log(np.maximum(np.abs(values), _FAINTEST))
        logarithms = losses + 1j * np.unwrap(np.angle(values), axis=0)
        return without_overshoot(self.frequencies[rows], logarithms, frequencies)

    def response(self, nodes: BandNodes, reference: float) -> Response:
        states = self.states
        once_round = np.append(states.on_curve, states.on_curve[0])
        phases = states.phases[once_round]
        phases[-1] += 2 * np.pi
        on_curve, every_state = [], []
        for band, frequencies in nodes:
            at_carrier, *at_nodes = self.at(np.append(band.frequency, frequencies), band)
            # Whole turns between states are counted at the carrier, so that all nodes agree.
            beyond_ideal = at_carrier[once_round].imag - phases
            turns = np.unwrap(beyond_ideal) - beyond_ideal
            on_curve += [logarithms[once_round] + 1j * turns for logarithms in at_nodes]
            every_state += at_nodes
        return Curve(phases, np.array(on_curve), states, np.array(every_state)).logarithm

    def rows_for(self, band: Band) -> Array:
        rows = super().rows_for(band)
        if has_hole(known := self.frequencies[rows]):
            self._refuse(
                f"it misses the band at {band}: its nearest data are far apart, between "
                f"{gigahertz(known[0])} and {gigahertz(known[-1])}; add frequencies there"
            )
        return rows

    @property
    def reference_band(self) -> Band:
        for band in self.bands:
            if band.frequencies[0] <= self.reference <= band.frequencies[-1]:
                return band
        return Band(self.reference, 1.0, 1)

    def _bind(self, reference: float) -> Sequence[Band]:
        self._set(reference=reference)
        return *self.bands, self.reference_band

    def _values_at(self, rows: Array) -> dict[str, Array]:
        return {"transmission": self.transmission[:, np.searchsorted(self.kept, rows)]}

    def _refuse_band(self, band: Band) -> NoReturn:
        if band in self.bands:
            super()._refuse_band(band)
        self._refuse(
            f"it has no data at system.reference_frequency, {band}, where the phases are "
            "defined; add that frequency, or change the key"
        )


@lru_cache(maxsize=8)
def _states_of(table: CellTable) -> States:
    at_reference = table.at(np.array([table.reference]), table.reference_band)[0]
    at_carriers = [table.at(np.array([band.frequency]), band)[0] for band in table.bands]
    return States.of(at_reference, np.array(at_carriers))


class Curve:
    """A periodic, piecewise cubic ln t through a cell's states, for solvers to move on.

    A state that is not on the curve is passed at its own phase alone.
    The phase's slope at a state is the secant between that state's neighbours, so it does not
    swing where states crowd together beside a wide gap. The loss follows that of the states,
    but for any small ripple from one to the next, in which every atom would find a false peak.
    """

    def __init__(self, phases: Array, on_curve: Array, states: States, every_state: Array) -> None:
        """Rising `phases` and their ln t [node, state + 1], with the first state again at the end.

        `every_state` is ln t [node, state] of all the `states`.
        """
        ripple = _ripple(phases[:-1], on_curve[:, :-1].real)
        on_curve = on_curve - np.append(ripple, ripple[:, :1], axis=1)
        self._meets_every_state = len(phases) - 1 == len(states.useful) and not ripple.any()
        widths = np.diff(phases)
        rises = np.diff(on_curve, axis=1)
        secants = rises / widths
        turning = (rises + np.roll(rises, 1, axis=1)).imag / (widths + np.roll(widths, 1))
        slopes = _harmonic_mean(secants.real, np.roll(secants.real, 1, axis=1)) + 1j * turning
        next_slopes = np.roll(slopes, -1, axis=1)
        cubic = (slopes + next_slopes - 2 * secants) / widths**2
        square = (3 * secants - 2 * slopes - next_slopes) / widths
        self._phases = phases[:-1]
        # For ln t and its two derivatives, the polynomial's coefficients from the highest down.
        self._terms = (
            (cubic, square, slopes, on_curve[:, :-1]),
            (3 * cubic, 2 * square, slopes),
            (6 * cubic, 2 * square),
        )
        self._states = states
        self._every_state = every_state

    def logarithm(self, phases: Array, order: int) -> Array:
        onward = wrap(phases - self._phases[0]) + self._phases[0]
        piece = np.searchsorted(self._phases, onward, side="right") - 1
        offset = onward - self._phases[piece]
        highest, *others = self._terms[order]
        values = highest.take(piece, axis=1)
        for term in others:
            values = values * offset + term.take(piece, axis=1)
        if order or self._meets_every_state:
            return values
        named = self._states.named_by(phases)
        return np.where(named >= 0, self._every_state[:, named], values)


def _ripple(phases: Array, losses: Array) -> Array:
    """[node, state]: how far each ln|t| lies from the mean of the states around its phase."""
    apart = np.abs(wrap(phases[:, None] - phases + np.pi) - np.pi)
    nearness = np.maximum(1 - apart / _RIPPLE_REACH, 0)
    return np.clip(losses - losses @ (nearness / nearness.sum(axis=0)), -_RIPPLE, _RIPPLE)


def _harmonic_mean(one: Array, other: Array) -> Array:
    """It is 0 at a peak. With it as the slope, a cubic never overshoots (Fritsch and Butland)."""
    agree = one * other > 0
    return agree * 2 * one * other / np.where(agree, one + other, 1)
