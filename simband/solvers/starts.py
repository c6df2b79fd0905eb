"""The system that a solver works on, and the phases from which it starts."""

import itertools
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from simband.arrays import Array, wrap
from simband.channel import fading_model
from simband.channel.samples import Channels, draw_channels
from simband.channel.statistics import MeanChannel
from simband.circuit.field import COARSE_TOLERANCE, carrier_circuit
from simband.circuit.models import changes_for
from simband.circuit.waves import Waves
from simband.objective.memory import batch_size
from simband.objective.objective import Objective
from simband.precoding import rule_like
from simband.solvers.phasor import Phasor
from simband.solvers.phasor_step import Motion, Sinusoids, looked_ahead, phasor_step
from simband.solvers.solver import PreparedStart, Solver
from simband.system import System

_STEPS = 200
_TRIES = 8
_FEW_PROBES, _PROBE_ROUNDS, _PROBE_STEPS = 8, 16, 30
_MEMORY = 0.7
_LEAST_SHARE = 0.05  # of the best band's rate
_LARGE = 256  # atoms in all layers; beyond it, more tries and probes are not worth their time


def design_system(system: System, solver: Solver) -> System:
    """The system that is optimised: with continuous phases, in its design model and cell."""
    cell = solver.search_settings.design_cell or system.cell
    model = changes_for(solver.design_model or system.model)
    return replace(system, **model, cell=cell, phase_bits=None)


class StartRequest(NamedTuple):
    """All that decides a prepared start, so that solvers with equal requests can share one."""

    system: System
    aims_antennas: bool  # whether to aim each antenna at its own user
    for_searching: bool  # whether short searches refine it

    @property
    def made_for(self) -> str:
        return self.system.sha256 + (", unmixed" if self.aims_antennas else "")

    def prepare(self) -> PreparedStart:
        return PreparedStart(prepared_start(*self).copy(), self.made_for)


def start_request(system: System, solver: Solver) -> StartRequest | None:
    """The start that the solver still needs. A prepared start suits one system only."""
    if not (solver.starts_prepared and system.has_phases):
        return None
    # The start serves the sum rate, so that one start suits every goal.
    system = replace(design_system(system, solver), weights=None, consumption=None, targets=None)
    start = solver.prepared_start
    is_digital = rule_like(solver.precoding).is_digital
    aims_antennas = fading_model(system).has_known_rays and not is_digital
    request = StartRequest(system, aims_antennas, is_digital and solver.searches_phases)
    return None if start and start.system_sha256 == request.made_for else request


def prepared(system: System, solver: Solver) -> Solver:
    """The solver with a prepared start for this system, if it uses one."""
    request = start_request(system, solver)
    return replace(solver, prepared_start=request.prepare()) if request else solver


def start_phases(system: System, solver: Solver, channels: Channels) -> Array:
    """The user's phases if there are any; else the prepared start or random ones."""
    if system.has_phases:
        if channels.phases is not None:
            return channels.phases.copy()
        if solver.starts_prepared and (start := prepared(system, solver).prepared_start):
            return np.repeat(start.phases[None], len(channels), axis=0)
    return channels.random_phases(system)


@lru_cache(maxsize=8)
def prepared_start(system: System, aims_antennas: bool, for_searching: bool) -> Array:
    """One set of phases [layer, atom] for all channels, found without seeing any of them.

    It serves the bands that are worth their power. Any other would mislead.
    """
    system = _without_idle_bands(system, aims_antennas)
    tries = _best_on_average(system, aims_antennas)
    if not (for_searching and len(tries) > 1):
        return tries[0]
    count = min(_FEW_PROBES, batch_size(system))
    probes = _probes(system, count)
    phases = max(tries, key=lambda start: _short_search(system, probes, start)[1])
    # A running mean of the answers, on ever new probes, is a better start still.
    mean = np.zeros(phases.shape, complex)
    for round_ in range(_PROBE_ROUNDS):
        answers, _ = _short_search(system, _probes(system, count, round_ * count), phases)
        mean = _MEMORY * mean + np.exp(1j * answers).mean(axis=0)
        phases = wrap(np.angle(mean))
    return phases


def _short_search(system: System, probes: Channels, start: Array) -> tuple[Array, float]:
    """The answers, and their mean rate."""
    objective = Objective(system, probes, tolerance=COARSE_TOLERANCE)
    starts = np.repeat([start], len(probes), 0)
    answers = Phasor(stages=_PROBE_STEPS, outer=1).run(objective, starts)
    return answers, float(objective.allocate(answers).value.mean())


def _probes(system: System, count: int, first: int = 0) -> Channels:
    return draw_channels(system, count, stream="probe", first=first)


def _without_idle_bands(system: System, aims_antennas: bool) -> System:
    """The system without the bands that carry almost no rate at good phases."""
    if len(system.bands) == 1:
        return system
    probes = _probes(system, batch_size(system))
    phases = np.repeat(_best_on_average(system, aims_antennas)[:1], len(probes), 0)
    objective = Objective(system, probes, tolerance=COARSE_TOLERANCE)
    rates = objective.allocate(phases).band_rates.sum(axis=0)
    if (is_worth := rates >= _LEAST_SHARE * rates.max()).all():
        return system
    return system.with_bands(tuple(itertools.compress(system.bands, is_worth)))


@lru_cache(maxsize=8)
def _best_on_average(system: System, aims_antennas: bool) -> Array:
    """Tries, the best first, to maximise Σ B·log det(I + c·E[HᴴH]/σ²), with c = P_T/subcarriers.

    If it `aims_antennas`, each at its own user, the aim is the rate of the mean powers E|h_kj|².
    """
    # By reciprocity, each end of the link does best as it would on its own.
    by_end = [_best_for_end(end, aims_antennas) for end in system.ends if end.has_phases]
    return np.concatenate([tries[: min(map(len, by_end))] for tries in by_end], axis=1)


def _best_for_end(system: System, aims_antennas: bool) -> Array:
    """[try, layer, atom]: phasor steps on the mean channel from random phases, the best first."""
    circuit = carrier_circuit(system.hardware)
    mean = MeanChannel(system)
    aim = mean.rate_of_mean_powers if aims_antennas else mean.capacity

    def sinusoids_at(phases: Array) -> Sinusoids:
        waves = Waves(circuit, phases, COARSE_TOLERANCE, mean.outputs)
        return Sinusoids.of(waves.phasors(waves.adjoint(aim(waves.matrix)[1])), waves.turn_rates)

    tries = _TRIES if system.layers * system.atoms <= _LARGE else 1
    phases = np.random.default_rng(0).uniform(0, 2 * np.pi, (tries, system.layers, system.atoms))
    motion = Motion(phases, np.zeros_like(phases))
    for step_gain in np.geomspace(0.3, 0.02, _STEPS):
        weights = {"gain": step_gain, "damping": 0.2, "momentum": 0.8, "look_ahead": 0.75}
        motion = phasor_step(motion, weights, sinusoids_at(looked_ahead(motion, weights)))
    values, _ = aim(Waves(circuit, motion.phases, COARSE_TOLERANCE, mean.outputs).matrix)
    return motion.phases[np.argsort(-values)]
