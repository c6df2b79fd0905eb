"""The sum rate as a function of the phases: all that a solver sees of the problem."""

from functools import cached_property

import numpy as np

from simband.circuit.arrays import Array, transposed
from simband.circuit.circuit import circuit_of
from simband.circuit.field import SOLVING_TOLERANCE
from simband.circuit.system import System, check_system
from simband.circuit.waves import Waves
from simband.errors import InputError, check_type
from simband.link.channels import check_shape, checked_array, fading_shape, link_gain, real_array
from simband.link.precoding import PRECODING_NAMES, PRECODINGS
from simband.link.rates import Rate


class Objective:
    """The sum rate in Mbit/s of one channel, or of a batch of them.

    `fading` is [subcarrier, user, atom] and phases are [layer, atom] in radians; a batch puts a
    sample axis before both. `tolerance` is the relative error allowed in the interpolation over
    a band; with 0, every subcarrier is solved.

    `evaluations` counts how often the stack was solved at new phases.
    """

    def __init__(
        self,
        system: System,
        fading: Array,
        *,
        precoding: str = "water-filling",
        tolerance: float = SOLVING_TOLERANCE,
    ) -> None:
        check_system(system)
        fading = checked_array("fading", fading, complex)
        self._batch = fading.shape[:-3][:1]
        check_shape("fading", fading.shape, (*self._batch, *fading_shape(system)))
        self.system, self.tolerance = system, tolerance
        self.shape = (*self._batch, system.layers, system.atoms)
        self.evaluations = 0
        self.held: Array | None = None  # [sample, ...]: P1's last powers or precoders
        self._precoding = PRECODINGS[PRECODING_NAMES.checked("precoding", precoding)]
        self._circuit = circuit_of(system, tolerance)
        self._receivers = fading.reshape(-1, *fading_shape(system)) * link_gain(system)
        self._widths = system.widths / 1e6
        self._last: tuple[Array, Waves, Array] | None = None

    def allocate(self, phases: Array, rounds: int | None = None) -> "Point":
        """Solve P1 at `phases`, or stop it after `rounds`, and hold its answer from now on."""
        waves, channel = self._propagate(phases)
        self.held = self._precoding.allocate(channel, self._widths, self.held, rounds)
        return Point(self, waves, self._precoding.rate(channel, self.held, self._widths))

    def at(self, phases: Array) -> "Point":
        """The objective of P2: P1's last answer is held fixed. The first call solves P1."""
        if self.held is None:
            return self.allocate(phases)
        waves, channel = self._propagate(phases)
        return Point(self, waves, self._precoding.rate(channel, self.held, self._widths))

    def loss(self, phases: Array) -> tuple[float, Array]:
        """−R and its gradient, with P1 solved anew: `minimize(objective.loss, x, jac=True)`."""
        point = self.allocate(phases)
        return -float(np.sum(point.rate)), -point.gradient().reshape(np.shape(phases))

    def _propagate(self, phases: Array) -> tuple[Waves, Array]:
        phases = self._by_sample("phases", phases).copy()
        # P1 and the first stage after it are at the same phases, and share one solve.
        if self._last is None or not np.array_equal(phases, self._last[0]):
            self._last = None  # free the old factors before making new ones
            waves = Waves(self._circuit, phases)
            self._last = phases, waves, self._receivers @ waves.field
            self.evaluations += 1
        return self._last[1:]

    def _by_sample(self, name: str, angles: Array) -> Array:
        angles = real_array(name, angles)
        if angles.shape != self.shape and angles.shape != (np.prod(self.shape),):
            raise InputError(f"'{name}' has shape {angles.shape}, expected {self.shape} or flat")
        return angles.reshape(len(self._receivers), *self.shape[-2:])

    def _as_given(self, values: Array) -> Array:
        return values if self._batch else values[0]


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
        """q [band, layer, atom]: −Im q is ∂R/∂φ, and Re q is ∂R/∂ln|t|."""
        return self._objective._as_given(self._phasors)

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
        turn = 1j * self._objective._by_sample("direction", direction)

        def sensitivity_change(field_change: Array) -> Array:
            return transposed(receivers) @ self._rate.sensitivity_change(receivers @ field_change)

        change = self._waves.phasor_change(self._adjoint, turn, sensitivity_change)
        change -= self._phasors * turn[:, None]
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


def _mix(by_band: Array, weights: Array | None) -> Array:
    if weights is not None:
        by_band = by_band * real_array("band_weights", weights)[..., None, None]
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
