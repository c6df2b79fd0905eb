"""The system that a solver works on, and the phases from which it starts."""

from dataclasses import replace

import numpy as np

from simband.arrays import Array
from simband.channel.direct_ray import has_known_rays
from simband.channel.samples import Channels
from simband.precoding import precoding_named
from simband.solvers.prepared_start import prepared_start
from simband.solvers.random import RandomPhases
from simband.solvers.solver import PreparedStart, Solver
from simband.system import System


def design_system(system: System, solver: Solver) -> System:
    """The system that is optimised: with continuous phases, in its design model and cell."""
    model = solver.design_model or system.model
    coupling = None if model == "cascade" else system.coupling
    cell = solver.search_settings.design_cell or system.cell
    return replace(system, model=model, coupling=coupling, cell=cell, phase_bits=None)


def start_phases(system: System, solver: Solver, channels: Channels) -> Array:
    """The user's phases if there are any; else the prepared start or random ones."""
    if channels.phases is not None and system.layers:
        return channels.phases.copy()
    if not (solver.starts_prepared and system.layers):
        return channels.random_phases(system)
    start = prepared(system, solver).prepared_start
    assert start is not None
    return np.repeat(start.phases[None], len(channels), axis=0)


def prepared(system: System, solver: Solver) -> Solver:
    """The solver with a start for this system, if it uses one. A start suits one system only."""
    system, start = design_system(system, solver), solver.prepared_start
    is_digital = precoding_named(solver.precoding, solver.search_settings.goal).is_digital
    aims_antennas = has_known_rays(system) and not is_digital
    made_for = f"{system.sha256}, unmixed" if aims_antennas else system.sha256
    if not (solver.starts_prepared and system.layers) or (
        start and start.system_sha256 == made_for
    ):
        return solver
    phases = prepared_start(
        system, aims_antennas, is_digital and not isinstance(solver, RandomPhases)
    ).copy()
    return replace(solver, prepared_start=PreparedStart(phases, made_for))
