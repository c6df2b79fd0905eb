"""One set of start phases for all channels, found without seeing any of them."""

import itertools
from functools import lru_cache

import numpy as np

from simband.arrays import Array, wrap
from simband.channel.samples import Channels, draw_channels
from simband.channel.statistics import MeanChannel
from simband.circuit.field import COARSE_TOLERANCE, carrier_circuit
from simband.circuit.waves import Waves
from simband.objective.memory import batch_size
from simband.objective.objective import Objective
from simband.solvers.phasor.search import Phasor
from simband.solvers.phasor.step import Sinusoids, State, looked_ahead, phasor_step
from simband.system import System

_STEPS = 200
_TRIES = 8
_FEW_PROBES, _PROBE_ROUNDS, _PROBE_STEPS = 8, 16, 30
_MEMORY = 0.7
_LEAST_SHARE = 0.05  # of the best band's rate
_LARGE = 256  # atoms in all layers; beyond it, more tries and probes are not worth their time


@lru_cache(maxsize=8)
def prepared_start(system: System, aims_antennas: bool, for_searching: bool) -> Array:
    """Phases [layer, atom] for the bands that are worth their power. Any other would mislead."""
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
    answers = Phasor(stages=_PROBE_STEPS, outer=1).run(
        objective, np.repeat([start], len(probes), 0)
    )
    return answers, float(objective.allocate(answers).rate.mean())


def _probes(system: System, count: int, first: int = 0) -> Channels:
    return draw_channels(system, count, stream="probe", first=first)


def _without_idle_bands(system: System, aims_antennas: bool) -> System:
    if len(system.bands) == 1:
        return system
    probes = _probes(system, batch_size(system))
    phases = np.repeat(_best_on_average(system, aims_antennas)[:1], len(probes), 0)
    rates = (
        Objective(system, probes, tolerance=COARSE_TOLERANCE)
        .allocate(phases)
        .band_rates.sum(axis=0)
    )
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
    circuit, mean = carrier_circuit(system.hardware), MeanChannel(system)
    aim = mean.rate_of_mean_powers if aims_antennas else mean.capacity

    def sinusoids_at(phases: Array) -> Sinusoids:
        waves = Waves(circuit, phases, COARSE_TOLERANCE, mean.outputs)
        return Sinusoids.of(waves.phasors(waves.adjoint(aim(waves.matrix)[1])), waves.turn_rates)

    tries = _TRIES if system.layers * system.atoms <= _LARGE else 1
    phases = np.random.default_rng(0).uniform(0, 2 * np.pi, (tries, system.layers, system.atoms))
    state = State(phases, np.zeros_like(phases))
    for step_gain in np.geomspace(0.3, 0.02, _STEPS):
        weights = {"gain": step_gain, "damping": 0.2, "momentum": 0.8, "look_ahead": 0.75}
        state = phasor_step(state, weights, sinusoids_at(looked_ahead(state, weights)))
    values, _ = aim(Waves(circuit, state.phases, COARSE_TOLERANCE, mean.outputs).matrix)
    return state.phases[np.argsort(-values)]
