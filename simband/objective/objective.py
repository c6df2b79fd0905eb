"""The sum rate as a function of the phases: all that a solver sees of the problem."""

import math
from functools import cached_property

import numpy as np

from simband.arrays import Array, real_array, transposed
from simband.channel.model import ChannelRows, estimated_rows
from simband.channel.samples import Channels, check_shape, fading_shape
from simband.circuit.field import FINE_TOLERANCE, circuit_of
from simband.circuit.waves import Waves, waves_at
from simband.errors import InputError, check_type
from simband.precoding import precoding_for
from simband.precoding.precoding import Precoding
from simband.precoding.rates import Rate
from simband.system import System, check_system


class Objective:
    """The sum rate in Mbit/s of one channel, or of a batch of them, as the transmitter knows it.

    `fading` is [subcarrier, user, atom] and phases are [layer, atom] in radians; a batch puts a
    sample axis before both. `Channels` count as a batch. `tolerance` is the relative error allowed
    in the field; with 0, every subcarrier is solved.

    `evaluations` counts how often the stack was solved at new phases.
    """

    def __init__(
        self,
        system: System,
        fading: Array | Channels | ChannelRows,
        *,
        precoding: str = "water-filling",
        goal: str = "sum-rate",
        tolerance: float = FINE_TOLERANCE,
    ) -> None:
        check_system(system)
        receivers = fading if isinstance(fading, ChannelRows) else _receivers_of(system, fading)
        self._batch, self._outputs = receivers.rows.shape[:-3], receivers.outputs
        self._receivers = receivers.rows.reshape(-1, *receivers.rows.shape[-3:])
        self.system, self.tolerance = system, tolerance
        self.shape = (*self._batch, system.layers, system.atoms)
        self.evaluations = 0
        self.finished = np.zeros(len(self._receivers), bool)  # evaluations do not count for these
        self.counts = np.zeros(len(self._receivers), int)  # each sample's evaluations
        self.held: Array | None = None  # [sample, ...]: P1's last powers or precoders
        self.history: list[Array] | None = None  # if a list: the rates [sample] of each evaluation
        self.link = precoding_for(system, precoding, goal)
        self._circuit = circuit_of(system, tolerance)
        self._widths = system.widths / 1e6
        self._last: tuple[Array, Waves, Array] | None = None
        self._guided: Array | None = None

    @property
    def needs_opening(self) -> bool:
        return type(self.link).opening is not Precoding.opening

    def allocate(self, phases: Array, rounds: int | None = None) -> "Point":
        """Solve P1 at `phases`, or stop it after `rounds`, and hold its answer from now on."""
        _, channel = self._propagate(phases)
        self.held = self.link.allocate(channel, self._widths, self.held, rounds)
        return self._point(self.link.rate(channel, self.held, self._widths))

    def at(self, phases: Array) -> "Point":
        """The objective of P2: P1's last answer is held fixed. The first call solves P1."""
        if self.held is None:
            return self.allocate(phases)
        _, channel = self._propagate(phases)
        return self._point(self.link.rate(channel, self.held, self._widths))

    def open(self, phases: Array, rounds: int | None = None) -> "Point":
        """`allocate` for phases that are still poor: it keeps users that P1 would lose for good."""
        if not self.needs_opening:
            return self.allocate(phases, rounds)
        self.held = self.link.opening(self._propagate(phases)[1], self._widths)
        return self.at(phases)

    def follow(self, phases: Array, is_opening: bool = False) -> "Point":
        """Advance P1 by one round, in the form that leaves the phases the most freedom."""
        guide, rounds = self.link.guide(self.system), None if self.held is None else 1
        if guide is self.link:
            return (self.open if is_opening else self.allocate)(phases, rounds)
        _, channel = self._propagate(phases)
        rounds = None if self._guided is None else 1
        self._guided = guide.allocate(channel, self._widths, self._guided, rounds)
        self.held = guide.precoders(channel, self._guided)
        return self._point(guide.rate(channel, self._guided, self._widths))

    def estimate(self, phases: Array) -> Array:
        """A quick lower bound on the rate that P1 would give at `phases`. It changes nothing."""
        return self._as_given(self.link.estimate(self._propagate(phases)[1], self._widths))

    def loss(self, phases: Array) -> tuple[float, Array]:
        """−R and its gradient, with P1 solved anew: `minimize(objective.loss, x, jac=True)`."""
        point = self.allocate(phases)
        return -float(np.sum(point.rate)), -point.gradient().reshape(np.shape(phases))

    def set_tolerance(self, tolerance: float) -> None:
        if tolerance != self.tolerance:
            self.tolerance, self._last = tolerance, None
            self._circuit = circuit_of(self.system, tolerance)

    def release(self) -> None:
        """Free the last point's waves and factors."""
        self._last = None

    def _propagate(self, phases: Array) -> tuple[Waves, Array]:
        phases = self._by_sample("phases", phases)
        # P1 and the first stage after it are at the same phases, and share one solve.
        if self._last is None or not (phases == self._last[0]).all():
            self._last, phases = None, phases.copy()  # free the old factors before making new ones
            waves = waves_at(self._circuit, phases, self.tolerance, self._outputs)
            self._last = phases, waves, self._receivers @ waves.field
            self.evaluations += 1
            self.counts += ~self.finished
        return self._last[1:]

    def _point(self, rate: Rate) -> "Point":
        assert self._last is not None
        if self.history is not None:
            self.history[self.evaluations - 1 :] = [
                np.where(self.finished, np.nan, rate.rates.sum(axis=-1))
            ]
        return Point(self, self._last[1], rate)

    def _by_sample(self, name: str, angles: Array) -> Array:
        angles = real_array(name, angles)
        if angles.shape != self.shape and angles.shape != (math.prod(self.shape),):
            raise InputError(f"'{name}' has shape {angles.shape}, expected {self.shape} or flat")
        return angles.reshape(len(self._receivers), *self.shape[-2:])

    def _as_given(self, values: Array) -> Array:
        return values if self._batch else values[0]


def _receivers_of(system: System, given: Array | Channels) -> ChannelRows:
    if isinstance(given, Channels):
        given.check_fits(system)
        return estimated_rows(system, given)
    batch = np.shape(given)[:-3][:1]
    channels = Channels(given)
    check_shape("fading", np.shape(given), (*batch, *fading_shape(system)))
    receivers = estimated_rows(system, channels)
    return receivers if batch else receivers[0]


class Point:
    """The rate and its derivatives at one set of phases. Each is computed when first asked for."""

    def __init__(self, objective: Objective, waves: Waves, rate: Rate) -> None:
        self._objective, self._waves, self._rate = objective, waves, rate

    @property
    def rate(self) -> Array:
        """R in Mbit/s."""
        return self._objective._as_given(self._rate.rates.sum(axis=-1))

    @property
    def band_rates(self) -> Array:
        """[band]: the paper's R_L and R_H."""
        sizes = [band.subcarriers for band in self._objective.system.bands]
        starts = np.cumsum([0, *sizes[:-1]])
        return self._objective._as_given(np.add.reduceat(self._rate.rates, starts, axis=-1))

    @property
    def band_phasors(self) -> Array:
        """q [band, layer, atom]: −Im q is ∂R/∂φ. With ideal cells, Re q is ∂R/∂ln|t|."""
        return self._objective._as_given(self._phasors)

    @property
    def cell_sensitivities(self) -> Array:
        """[band, layer, atom]: q with dR = Re Σ q·d(ln t), whatever the cell is."""
        return self._objective._as_given(self._waves.cell_sensitivities(self._adjoint))

    @property
    def turn_rates(self) -> Array:
        """|∂ln t/∂φ| in each band, which broadcasts against `band_phasors`."""
        return self._objective._as_given(self._waves.turn_rates)

    @property
    def band_gradients(self) -> Array:
        """[band, layer, atom] in Mbit/s per radian."""
        return -self.band_phasors.imag

    def gradient(self, band_weights: Array | None = None) -> Array:
        """[layer, atom]: ∇R, or Σ weight·∇R_band."""
        return _mix(self.band_gradients, band_weights)

    def hessian_product(self, direction: Array, band_weights: Array | None = None) -> Array:
        """[layer, atom]: the change of `gradient(band_weights)` along `direction`."""
        receivers = self._objective._receivers
        turn = self._objective._by_sample("direction", direction)

        def sensitivity_change(field_change: Array) -> Array:
            return transposed(receivers) @ self._rate.sensitivity_change(receivers @ field_change)

        change = self._waves.phasor_change(self._adjoint, turn, sensitivity_change)
        return _mix(self._objective._as_given(-change.imag), band_weights)

    def release(self) -> None:
        """Free the stack's factors, which are most of a point's memory. They return on demand."""
        self._waves.release()

    @cached_property
    def _adjoint(self) -> Array:
        return self._waves.adjoint(transposed(self._objective._receivers) @ self._rate.sensitivity)

    @cached_property
    def _phasors(self) -> Array:
        return self._waves.phasors(self._adjoint)


class KnownPoint(Point):
    """One whose phasors are known already, and of which no more than the gradient is asked."""

    def __init__(self, objective: Objective, band_phasors: Array) -> None:
        self._objective, self._phasors = objective, band_phasors

    def release(self) -> None:
        pass


def _mix(by_band: Array, weights: Array | None) -> Array:
    if weights is not None:
        weights, bands = real_array("band_weights", weights), by_band.shape[-3]
        if weights.shape[-1:] not in ((), (1,), (bands,)) and bands > 1:
            raise InputError(f"'band_weights' has shape {weights.shape}, for {bands} bands")
        by_band = by_band * weights[..., None, None]
    return by_band.sum(axis=-3)


def check_gradient(objective: Objective, phases: Array, *, seed: int = 0) -> float:
    """The relative error of the gradient against central differences, in five random directions."""
    check_type("objective", objective, Objective, "make one with Objective(system, fading)")
    phases = np.reshape(phases, objective.shape)
    gradient, step = objective.at(phases).gradient(), 1e-5
    directions = np.random.default_rng(seed).standard_normal((5, *objective.shape))
    analytic = np.array([np.sum(gradient * direction) for direction in directions])
    numeric = np.array(
        [
            np.sum(objective.at(phases + step * d).rate - objective.at(phases - step * d).rate)
            for d in directions
        ]
    ) / (2 * step)
    return float(np.linalg.norm(analytic - numeric) / (np.linalg.norm(numeric) or 1.0))
