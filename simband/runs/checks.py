"""Before any work: refuse a job that cannot run, and warn of a doubtful system."""

from functools import lru_cache

import numpy as np

from simband.arrays import diagonal
from simband.circuit.band import gigahertz
from simband.circuit.cells.table import CellTable
from simband.circuit.coupling.chu import impedances
from simband.circuit.coupling.impedances import loaded_admittance
from simband.circuit.coupling.table import CouplingTable
from simband.circuit.field import AMPLIFIES, amplification
from simband.circuit.frequency_table import CONJUGATED, PASSIVITY_NOISE, phases_rise
from simband.circuit.geometry import feed_offsets
from simband.config.setup import Setup
from simband.errors import told_apart, warn
from simband.jobs.limits import check_job_fits, job_bytes
from simband.machine import process_bytes
from simband.precoding import precoding_named
from simband.solvers.gd_tuned import GdTuned
from simband.solvers.gradient_scale import PAPERS_SLOPE, is_quick_to_probe, typical_slope
from simband.solvers.solver import PAPER_STEP, Solver
from simband.solvers.starts import design_system
from simband.solvers.unfolded import UnfoldedSolver
from simband.system import System

_COARSE = 0.3  # the relative change from one tabulated frequency to the next
_TOO_LONG = 5  # times the turn of the paper's step on the paper's system


def check_job(setup: Setup, solver: Solver, trains: bool = False, remote: bool = False) -> int:
    """Returns the job's memory. A `remote` job's is left for its worker to check."""
    needed, system = job_bytes(setup, solver, trains), setup.system
    if not remote:
        check_job_fits(setup, solver, trains)
    if system.rician_factor_db is None and (system.azimuth is not None or np.any(system.elevation)):
        warn("the users' angles play no part without a direct ray; set system.rician_factor_db")
    if system.noise_power is not None and system.noise_figure_db != System.noise_figure_db:
        warn("system.noise_figure_db plays no part beside system.noise_power; remove one")
    warn(*precoding_named(solver.precoding, solver.search_settings.goal).cautions(system))
    if not system.layers:
        if system.coupling:
            warn("system.coupling plays no part with no SIM: the antennas are the built-in model's")
        return needed
    if isinstance(cell := system.cell_model, CellTable):
        warn(*cell.cautions())
    if system.coupling:
        source = system.coupling.source
        warn(*(f"{source}: {text}" for text in _coupling_cautions(system, system.coupling)))
    if needed <= process_bytes():
        warn(*_model_cautions(system), *_step_cautions(system, solver))
    return needed


@lru_cache(maxsize=64)  # a sweep asks once for each method
def _coupling_cautions(system: System, table: CouplingTable) -> list[str]:
    """Where a table says less than the results will seem to."""
    table = table.trimmed(system.bands, system.design_frequency)
    used = table.frequencies[table.kept]
    cautions = [table.doubts[frequency] for frequency in used if frequency in table.doubts][:1]
    if table.z_feed is None:
        borrowed = "feed and gap" if table.z_gap is None else "feed"
        cautions.append(
            f"it has no 'z_feed', so the built-in model gives the {borrowed}, "
            "from the system's lengths"
        )
    for band in system.bands:
        known, blocks = table.around(band)
        apart = ~np.eye(system.atoms, dtype=bool)
        paths = [z[:, apart] if name == "z_face" else z for name, z in blocks.items()]
        if phases_rise(np.hstack([z.reshape(len(known), -1) for z in paths])):
            cautions.append(CONJUGATED)
        changing = blocks.get("z_feed", blocks["z_face"])
        if np.abs(diagonal(blocks["z_face"])).max() < system.impedance / 10:
            cautions.append(
                f"its self impedances are tiny beside {system.impedance:g} Ω; "
                "they are read in Ω, not as normalised values or S-parameters"
            )
        if len(known) == 1:
            cautions.append(
                f"the band at {band} has one frequency, {gigahertz(known[0])}, "
                "so its coupling is taken as flat"
            )
        elif known[-1] > 2 * known[0] or np.linalg.norm(
            np.diff(changing, axis=0)
        ) > _COARSE * np.linalg.norm(changing[1:]):
            cautions.append(
                f"its frequencies around {band} are too far apart for a reliable "
                "interpolation; add more of them"
            )
        z = impedances(system, band, np.array([band.frequency]))
        feed = loaded_admittance(z.z_face[0], system.impedance) @ z.z_feed[0]
        if (gain := float(np.linalg.norm(feed, 2))) > 1 + PASSIVITY_NOISE:
            cautions.append(
                f"at {band} 'z_feed' amplifies a wave by {told_apart(gain, 1)}, which no passive "
                f"feed between {system.impedance:g} Ω ports does, so the rates are too high; "
                "check its unit"
            )
    return cautions


@lru_cache(maxsize=64)
def _model_cautions(system: System) -> list[str]:
    """Where the chosen model is stretched."""
    cautions = []
    if system.model == "cascade":
        for band in system.bands:
            if (gain := amplification(system, band)) > AMPLIFIES:
                cautions.append(
                    f"at {band} the cascade amplifies some waves by {gain:.2f} in a gap, "
                    "as its atoms are too large for the formula; its rates there are too high"
                )
    elif system.coupling is None:
        nearest = np.linalg.norm(feed_offsets(system), axis=-1).min() / system.wavelength
        if nearest < system.antenna_radius + system.resolved_atom_radius - 1e-9:
            cautions.append(
                "the antennas' spheres reach into those of the first layer's atoms, where the "
                "Chu model is only a rough guide; raise system.depth"
            )
    return cautions


def _step_cautions(system: System, solver: Solver) -> list[str]:
    """Steps on the raw gradient suit only rates near those that they were chosen for."""
    search = solver.search_settings
    if not isinstance(solver, UnfoldedSolver) or search.gradient != "raw":
        return []
    stored = [solver.parameters[name] for name in solver.step_sizes if name in solver.parameters]
    if isinstance(solver, GdTuned) or not is_quick_to_probe(system):
        return []
    step = np.abs(stored).mean() if stored else search.step
    slope = typical_slope(design_system(system, solver), solver)
    # A layer's curvature is its slope times √atoms, and it is the curvature that limits a step.
    turn = step * slope * np.sqrt(system.atoms / System().atoms)
    if turn < _TOO_LONG * PAPER_STEP * PAPERS_SLOPE:
        return []
    mend = "train the model again with" if stored else "set"
    return [
        "for a system in this run, the steps of GD, DU and MBDU are over "
        f"{_TOO_LONG} times as long for it as the paper's are for its own, and will overshoot; "
        f"{mend} solver.gradient: normalised, or a lower solver.step"
    ]
