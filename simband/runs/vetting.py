"""Before any work: refuse a job that cannot run, and warn of a doubtful system."""

from functools import lru_cache

import numpy as np

from simband.circuit.arrays import diagonal
from simband.circuit.band import gigahertz
from simband.circuit.coupling import impedances
from simband.circuit.geometry import offsets
from simband.circuit.impedances import loaded_admittance
from simband.circuit.models import network_of
from simband.circuit.system import System
from simband.circuit.table import PASSIVITY_NOISE, CouplingTable
from simband.config.setup import Setup
from simband.errors import told_apart, warn
from simband.jobs.limits import check_job_fits, job_bytes
from simband.machine import process_bytes
from simband.solvers.solver import Solver

_COARSE = 0.3  # the relative change from one tabulated frequency to the next


def vet(setup: Setup, solver: Solver, trains: bool = False, remote: bool = False) -> int:
    """Returns the job's memory. A `remote` job's is left for its worker to check."""
    needed, system = job_bytes(setup, solver, trains), setup.system
    if not remote:
        check_job_fits(setup, solver, trains)
    if system.coupling:
        source = system.coupling.source
        warn(*(f"{source}: {text}" for text in _coupling_cautions(system, system.coupling)))
    if needed <= process_bytes():
        warn(*_model_cautions(system))
    return needed


@lru_cache(maxsize=64)  # a sweep asks once for each method
def _coupling_cautions(system: System, table: CouplingTable) -> list[str]:
    """Where a table says less than the results will seem to."""
    used = table.frequencies[table.used_rows(system.bands)]
    cautions = [table.doubts[frequency] for frequency in used if frequency in table.doubts][:1]
    if table.z_feed is None:
        borrowed = "feed and gap" if table.z_gap is None else "feed"
        cautions.append(
            f"it has no 'z_feed', so the built-in model gives the {borrowed}, "
            "from the system's lengths"
        )
    for band in system.bands:
        known, blocks = table.around(band, system.bands)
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
            network = network_of(system, band, np.array([band.frequency]))
            used = (network.feed, network.crossing)[: min(system.layers, 2)]
            gain = max(np.linalg.norm(block[0], 2) for block in used)
            if gain > 1.01:
                cautions.append(
                    f"at {band} the cascade amplifies some waves by {gain:.2f} in a gap, "
                    "as its atoms are too large for the formula; its rates there are too high"
                )
    elif system.coupling is None:
        nearest = np.linalg.norm(offsets(system)[2], axis=-1).min() / system.wavelength
        if nearest < system.antenna_radius + system.resolved_atom_radius - 1e-9:
            cautions.append(
                "the antennas' spheres reach into those of the first layer's atoms, where the "
                "Chu model is only a rough guide; raise system.depth"
            )
    return cautions
