"""Before any work: refuse a job that cannot run, and warn of a doubtful system."""

from functools import lru_cache

from simband.channel import fading_model
from simband.circuit.hardware import Hardware
from simband.config.setup import Setup
from simband.errors import warn
from simband.jobs.limits import check_job_fits, job_bytes
from simband.machine import process_bytes
from simband.precoding import PRECODINGS
from simband.solvers.solver import Solver
from simband.solvers.starts import design_system
from simband.system import System


def check_job(
    setup: Setup, solver: Solver, trains: bool = False, remote: bool = False, steps: bool = True
) -> int:
    """Returns the job's memory. A `remote` job's is left for its worker to check.

    Without `steps`, there is no warning of steps that are too long.
    """
    needed, system = job_bytes(setup, solver, trains), setup.system
    if not remote:
        check_job_fits(setup, solver, trains)
    if system.noise_power is not None and system.noise_figure_db != System.noise_figure_db:
        warn("system.noise_figure_db plays no part beside system.noise_power; remove one")
    if system.delay_spread is not None and system.subcarriers == len(system.bands):
        warn(
            "system.delay_spread plays no part with one subcarrier in each band; raise "
            "system.bands.subcarriers"
        )
    if system.coupling and not system.has_phases:
        warn("system.coupling plays no part with no SIM: the antennas are the built-in model's")
    warn(*fading_model(system).cautions())
    warn(*PRECODINGS[solver.precoding].cautions(system))
    if needed <= process_bytes():
        sources = system.coupling and system.coupling.source, system.hardware.cell.summary()
        for end in system.ends:
            warn(*_hardware_cautions(end.hardware, sources))
        if steps:
            warn(*solver.step_cautions(design_system(system, solver)))
    return needed


@lru_cache(maxsize=64)  # a sweep asks once for each method
def _hardware_cautions(hardware: Hardware, sources: object) -> list[str]:
    """`sources` keeps apart files of equal contents, whose names the warnings give."""
    return hardware.cautions()
