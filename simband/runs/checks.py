"""Before any work: refuse a plan that cannot run, and warn of a doubtful system."""

from dataclasses import replace
from functools import lru_cache

from simband.channel import fading_model
from simband.channel.samples import draw_channels
from simband.circuit.link import Link
from simband.config.setup import Setup
from simband.errors import InputError, RunError, SettingError, recorded_warnings, warn
from simband.machine import check_memory, process_bytes
from simband.objective.measures import MEASURES
from simband.runs.job import check_job_fits, job_bytes, measured
from simband.runs.plan import Entry, Plan
from simband.solvers.solution import evaluate
from simband.solvers.starts import design_system


def check_plan(plan: Plan, remote: bool) -> int:
    """Returns the memory of the largest job. That of a `remote` one is for its worker to check."""
    _check_table(plan)
    # A sweep that asks for the raw gradient studies it, and its steps may overshoot on purpose.
    studies_steps = any(
        each.setter and (each.key, each.word) == ("solver.gradient", "raw")
        for each in plan.config.typed_settings({"the sweep": plan.sweep.changes})
    )
    largest = 0
    tried = set()
    for entry in plan.entries:
        setup = entry.setup
        largest = max(largest, check_job(setup, remote))
        _check_passive(plan, entry)
        _warn_of_one_design_for_all_drops(entry)
        if not studies_steps:
            _warn_of_steps(setup)
        if training := entry.training:
            largest = max(largest, check_job(training.setup, remote, trains=True))
            if studies_steps or training.setup.system != setup.system:
                _warn_of_steps(training.setup)
            with training.setup.running():  # they have the shapes that the trained ones will have
                untrained = training.setup.make_solver().untrained_parameters(training.setup.system)
            setup = setup.with_solver(parameters=untrained)
        check_serves(plan, entry, setup)
        if setup.measures and _fits_here(setup) and (setup.system, setup.measures) not in tried:
            tried.add((setup.system, setup.measures))
            _try_measures(plan, entry)
    return largest


def check_serves(plan: Plan, entry: Entry, setup: Setup) -> None:
    """Whether the entry's solver, with the parameters in `setup`, can serve its system."""
    point = plan.sweep.points[entry.index[1]]
    try:
        with setup.running():
            setup.make_solver().check_serves(setup.system)
    except InputError as error:
        problem = f"{entry.row.name} at {point.text}: {error}" if plan.sweep.name else str(error)
        if entry.training and not entry.row.retrain:
            plan.refuse(entry, "retrain", f"{problem} (retrain: true)")
        plan.refuse(entry, "methods", problem)


def _check_table(plan: Plan) -> None:
    sweep = plan.sweep
    first = plan.entries[0]
    for entry in plan.entries:
        if (count := entry.setup.evaluation.channels) != plan.channels:
            fewer, more = sorted([count, plan.channels])
            fix = "give evaluation.channels in the sweep's own 'set', or files of one length"
            plan.refuse(entry, "", f"tests on both {fewer} and {more} channels; {fix}")
    systems = [entry.setup.system for entry in plan.entries]
    sample_bytes = 200 + 48 * max(system.users for system in systems)
    check_memory(
        sample_bytes * len(plan.by_index) * plan.channels,
        f"{sweep.key() or 'evaluation'}: its table of results",
        "lower evaluation.channels",
    )
    for name in MEASURES.keys() & {*sweep.plots, *(claim.measure for claim in sweep.claims)}:
        needs = MEASURES[name].needs
        if needs and all(getattr(system, needs) is None for system in systems):
            plan.refuse(first, "", f"'{name}' needs system.{needs}; set that key")
    if "rate-region" in sweep.plots and any(system.users != 2 for system in systems):
        plan.refuse(first, "", "'rate-region' shows two users; set system.users to 2")


def check_job(setup: Setup, remote: bool = False, trains: bool = False) -> int:
    """Returns its memory, and warns of a doubtful system."""
    system = setup.system
    solver = setup.make_solver()
    with setup.running():
        needed = (job_bytes if remote else check_job_fits)(setup, solver, trains)
    warn(*fading_model(system).cautions())
    if needed <= process_bytes():
        sources = system.coupling and system.coupling.source, system.hardware.cell.summary()
        warn(*_hardware_cautions(system.link, sources))
    return needed


@lru_cache(maxsize=64)  # a sweep asks once for each method
def _hardware_cautions(link: Link, sources: object) -> list[str]:
    """`sources` keeps apart files of equal contents, whose names the warnings give."""
    return link.cautions()


def _fits_here(setup: Setup) -> bool:
    return job_bytes(setup, setup.solver) <= process_bytes()


def _check_passive(plan: Plan, entry: Entry) -> None:
    """A mild gain is only marked in the results, since published settings have one."""
    link = entry.setup.system.link
    if _fits_here(entry.setup) and link.amplifies_grossly:
        point = plan.sweep.points[entry.index[1]]
        where = f"at {point.text}, " if plan.sweep.name else ""
        related = "system.layers", "system.layer_gap", "system.depth", "system.model"
        error = SettingError("system.pitch", where + link.passivity_cautions()[0], related)
        plan.config.refuse(error, plan.sweep.changes_at(entry.index))


def _warn_of_steps(setup: Setup) -> None:
    solver = setup.make_solver()
    if _fits_here(setup):
        with setup.running():
            warn(*solver.step_cautions(design_system(setup.system, solver)))


def _warn_of_one_design_for_all_drops(entry: Entry) -> None:
    """Papers' baselines for statistical CSI design anew for each drop, and so reach more."""
    system = entry.setup.system
    has_drawn_rays = system.rician_factor_db is not None and system.azimuth is None
    if not (system.placement or has_drawn_rays) or entry.setup.make_solver().searches_phases:
        return
    first = entry.test.part(0, 1)
    is_absolute = first is not None and first.channel is not None  # its users are not drawn
    if entry.start == "prepared" and not is_absolute:
        fix = "distance in place of system.placement" if system.placement else "azimuth"
        warn(
            "random with the prepared start keeps one design for all drops of the users, so it is "
            f"a weak baseline for statistical CSI; to design for one drop, set system.{fix}"
        )


def _try_measures(plan: Plan, entry: Entry) -> None:
    """On one channel with random phases."""
    setup = entry.setup
    system = setup.system
    channels = entry.test.part(0, 1) or draw_channels(system, 1, seed=setup.seed)
    phases = system.phase_levels.nearest(channels.random_phases(system))
    solver = setup.make_solver()
    with setup.running(), recorded_warnings(are_shown=False):
        goal = solver.search_settings.goal
        solution = evaluate(system, channels, phases, precoding=solver.precoding, goal=goal)
    for measure in setup.measures:
        alone = replace(setup, measures=(measure,))
        try:
            with alone.running(), recorded_warnings(are_shown=False):
                measured(measure, alone, channels, solution)
        except (InputError, RunError) as error:
            changes = plan.sweep.changes_at(entry.index)
            plan.config.refuse_measure(measure.short_name, str(error), changes)
