"""The system that a solver works on, and the phases from which it starts."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from simband.arrays import Array
from simband.channel import fading_model
from simband.channel.samples import Channels
from simband.circuit.models import changes_for
from simband.precoding import PRECODINGS
from simband.solvers.prepared_start import prepared_start
from simband.solvers.solver import PreparedStart, Solver
from simband.system import System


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
    is_digital = PRECODINGS[solver.precoding].is_digital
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
