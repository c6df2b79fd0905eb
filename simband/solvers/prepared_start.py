"""One set of start phases for all channels, found without drawing any."""

from dataclasses import replace
from functools import lru_cache

import numpy as np

from simband.circuit.arrays import Array, adjoint, transposed
from simband.circuit.band import Band
from simband.circuit.circuit import Circuit
from simband.circuit.field import SOLVING_TOLERANCE
from simband.circuit.system import System
from simband.circuit.waves import Waves
from simband.link.channels import link_gain
from simband.link.mmse import mmse
from simband.solvers.phasor import phasor_step
from simband.solvers.unfolded import State

_STEPS = 200
_TRIES = 8
_LARGE = 256  # atoms in all layers; beyond it one try is all that is worth its time


@lru_cache(maxsize=8)
def prepared_start(system: System) -> Array:
    """Phases [layer, atom] that maximise Σ B·log det(I + c·E[HᴴH]/σ²), with c = P_T/subcarriers."""
    # Each band as one wide subcarrier, with the power of all of its own.
    carriers = replace(system, bands=tuple(Band(b.frequency, b.width, 1) for b in system.bands))
    shares = np.array([band.subcarriers / system.subcarriers for band in system.bands])[
        :, None, None
    ]
    circuit = Circuit(carriers, [1] * len(system.bands), SOLVING_TOLERANCE)
    widths = np.array([band.width for band in system.bands])[:, None, None]
    # E[HᴴH] = Σ over users of (path gain)² · fieldᴴ·field.
    gain = np.linalg.norm(link_gain(carriers), axis=1, keepdims=True) * np.sqrt(shares)

    def phasors_at(phases: Array) -> Array:
        waves = Waves(circuit, phases)
        _, filters = mmse(gain * adjoint(waves.field))
        return waves.phasors(waves.adjoint(widths * gain * transposed(filters))).sum(axis=1)

    tries = _TRIES if system.layers * system.atoms <= _LARGE else 1
    phases = np.random.default_rng(0).uniform(0, 2 * np.pi, (tries, system.layers, system.atoms))
    state = State(phases, np.zeros_like(phases))
    for step_gain in np.geomspace(0.3, 0.02, _STEPS):
        weights = {"gain": step_gain, "damping": 0.2, "momentum": 0.8, "look_ahead": 0.75}
        state = phasor_step(state, weights, phasors_at)
    strengths = np.linalg.svd(gain * Waves(circuit, state.phases).field, compute_uv=False)
    return state.phases[np.argmax((widths[..., 0] * np.log1p(strengths**2)).sum(axis=(1, 2)))]
