"""Settings that have no effect.

While planning, each value that the user typed is followed into each entry. It is idle there if a
later value replaces it, if another key takes its place, or if the method has no use for it.
Whatever escapes that still shows as points or methods that are the same job, or give the same bits.
"""

import difflib
import inspect
from collections import Counter, defaultdict
from collections.abc import Callable, Hashable, Iterator, Sequence

from simband.channel import PATH_KEYS
from simband.config.changes import covers
from simband.config.plugins import Plugin
from simband.config.setup import Setup, differences
from simband.config.typed import TypedSetting
from simband.runs.channel_sources import ChannelSource
from simband.runs.like_with_like import Index
from simband.runs.plan import Entry, Plan
from simband.solvers.unfolded import UnfoldedSolver

Bits = Callable[[Index, str | None], str]  # a hash of one measure of an entry, or of all
_OPTIONS = ("solver.options.", "evaluation.options.")
_BUDGET = ("solver.stages", "solver.outer")
_OF_STEPS = ("solver.step", "solver.gradient", "training.step_scale")
_OF_A_SIM = {
    f"system.{name}"
    for name in ("rows", "columns", "pitch", "depth", "cell", "phase_bits", "insertion_loss_db")
}
_OF_BACKPROPAGATION = {
    f"training.{name}"
    for name in ("batch", "learning_rate", "backprop", "decay", "cut_every", "hessian_scale")
}
_OF_ANY_TRAINING = ("training.file", "training.channels", "training.repeats")
_REPLACED = {"system.noise_figure_db", "solver.start"}  # those that another value can stand in for


def idle_settings(plan: Plan, bits: Bits | None = None) -> list[str]:
    """A sentence for each. After the run, the results' `bits` tell more.

    A `--set` that loses to another value is refused.
    """
    sentences = [*_idle_keys(plan), *_same_points(plan, bits)]
    if bits:
        sentences += _same_methods(plan, bits)
    return list(dict.fromkeys(sentences))


def displaced_keys(source: ChannelSource) -> dict[str, str]:
    """The keys whose place another key or a file has taken, each with the reason."""
    system = source.setup.system
    reasons = {}
    if system.noise_power is not None:
        reasons["system.noise_figure_db"] = "system.noise_power is the whole noise"
    if system.ground_plane is None:
        reasons["system.ground_reflection"] = "there is no system.ground_plane"
    if all(end.layers < 2 for end in system.ends):
        reasons["system.layer_gap"] = "no stack has a second layer"
    if all(end.antennas == 1 for end in system.ends):
        reasons["system.antenna_pitch"] = "there is only one antenna"
    if system.model == "cascade":
        reasons["system.impedance"] = "the cascade model has no impedances"
    if not system.has_phases:
        reasons["system.coupling"] = "with no SIM, the antennas are the built-in model's"
    if not system.phase_levels.are_discrete:
        reasons["solver.rounding"] = "the phases are continuous"
    if file := source.file:
        if source.has_phases:
            reasons["solver.start"] = f"{file.path} has the start phases in it"
        reasons["system.delay_spread"] = f"{file.path} has the fading of each subcarrier in it"
        for name in PATH_KEYS if file.kind == "channel" else ():
            reasons[f"system.{name}"] = f"'channel' in {file.path} has the path in it"
    return reasons


def _idle_keys(plan: Plan) -> Iterator[str]:
    """Keys that are idle in every entry that they are meant for."""
    sweep = plan.sweep
    reasons: dict[TypedSetting, list[str]] = defaultdict(list)
    losses: Counter[TypedSetting] = Counter()
    for entry, *_ in plan.by_index.values():
        in_test = _winners(plan, entry.index, in_training=False)
        in_training = _winners(plan, entry.index, in_training=True)
        uses = [in_test, in_training] if entry.training else [in_test]
        for setting in {**in_test, **in_training}:
            winners = [use[setting] for use in uses if setting in use]
            if not _is_meant_for(setting, winners, plan, entry):
                continue
            if not winners:
                reasons[setting].append("the method is not trained")
            elif setting not in winners:
                reasons[setting].append(
                    f"{winners[0].setter or winners[0].place} sets {winners[0].key} itself"
                )
                losses[setting] += 1
            elif setting.setter == "'train_at'":
                reasons[setting].append("")
            else:
                reason = _why_unused(setting.key, plan, entry)
                if not (reason and _is_default(setting.key, entry.setup)):
                    reasons[setting].append(reason)
                    losses[setting] += setting.key in displaced_keys(entry.test).keys() & _REPLACED
    varied = {*sweep.vary, *(key for row in sweep.methods for key in row.line_keys)}
    where = f" on {sweep.name}" if sweep.name else ""
    heard = {each.place for each, found in reasons.items() if losses[each] < len(found)}
    for setting, found in reasons.items():
        if setting.is_option and not setting.setter and setting.place not in heard:
            setting.refuse(f"would have no effect{where}: {_joined(found)}; change that instead")
        if all(found) and not (setting.setter and setting.key in varied):  # see `_same_points`
            yield f"{setting.place}: {setting.key} has no effect{where}: {_joined(found)}"


def _winners(plan: Plan, index: Index, in_training: bool) -> dict[TypedSetting, TypedSetting]:
    """Each setting of a test or a training, with itself or the later one that replaces it."""
    settings = plan.config.typed_settings(plan.sweep.layers(index, in_training))
    return {
        setting: next(later for later in reversed(settings) if covers(later.key, setting.key))
        for setting in settings
    }


def _is_meant_for(
    setting: TypedSetting, winners: list[TypedSetting], plan: Plan, entry: Entry
) -> bool:
    """Whether the user expects it to act on this entry."""
    key, setter = setting.key, setting.setter
    is_overridden = any(winner.is_option and not winner.setter for winner in winners)
    if setter and is_overridden:  # which is what the command line is for
        return False
    if setter == "the command" or setting.is_preset:
        return False
    others_train = plan.trains and not entry.training
    if key.startswith("training.") and others_train and setter != "the method":
        return False
    if setter or setting.is_option:
        return True
    # A file serves many sweeps and commands, so some of its keys are there for others.
    method = entry.setup.method
    if setting not in winners:
        return False  # the sweep names the keys that it changes
    if key in _BUDGET or key in _OF_A_SIM:
        return False
    if key.startswith("training."):
        return bool(entry.training and (method.is_own or method.load().learns_in_epochs))
    if key.startswith(_OPTIONS):
        return bool(_readers_of(key, entry.setup))
    has_other_sweeps = set(plan.config.own_sweeps) - {plan.sweep.name}
    return not (has_other_sweeps and key.startswith("solver."))


def _is_default(key: str, setup: Setup) -> bool:
    """Setting a key back to its default is how a sweep takes it out of play."""
    changed = differences(Setup().described(), setup.described())
    return not any(covers(each, key) for each in changed)


def _why_unused(key: str, plan: Plan, entry: Entry) -> str:
    """It is empty if nothing is known against the key."""
    for displaced, reason in displaced_keys(entry.test).items():
        if covers(displaced, key):
            return reason
    if key.startswith("training.") and not entry.training:
        return "nothing is trained"
    if key in _OF_A_SIM and not entry.setup.system.has_phases:
        return "there is no SIM"
    if key in _BUDGET and not entry.setup.method.load().searches_phases:
        return f"{entry.setup.method.name} does not search"
    if key == "training.repeats" and not plan.sweep.name:
        return "it is for sweeps, and this command trains one model"
    if key.startswith(_OPTIONS):
        return _why_option_is_unread(key, entry.setup)
    if _is_read(key, entry):
        return ""
    reason = f"{entry.setup.method.name} does not read {key}"
    if key in _OF_STEPS and entry.setup.method.is_own:
        reason += ", which acts on the parameters in an UnfoldedSolver's step_sizes"
    return reason


def _is_read(key: str, entry: Entry) -> bool:
    """Whether the method or its training may use a key. The user's code must at least name it."""
    method = entry.setup.method
    solver = entry.setup.make_solver()
    if method.code and key.rpartition(".")[2] in method.code.words - {"gradient"}:
        return True
    if key in _OF_STEPS:
        is_tuned = key == "solver.step" and method.name == "gd-tuned"
        if is_tuned or not getattr(solver, "step_sizes", ()):
            return False
    if not (key.startswith("training.") and entry.training) or key in _OF_ANY_TRAINING:
        return True
    if not solver.learns_in_epochs:
        return "training" in inspect.signature(solver.fit).parameters
    has_gradient = entry.training.setup.training.method != "evolution"
    return key not in _OF_BACKPROPAGATION or (has_gradient and isinstance(solver, UnfoldedSolver))


def _readers_of(option: str, setup: Setup) -> Sequence[Plugin]:
    return setup.own_design_code if option.startswith("solver.") else setup.measures


def _why_option_is_unread(key: str, setup: Setup) -> str:
    section, _, name = key.split(".")[:3]
    readers = _readers_of(key, setup)
    codes = [each.code for each in readers if each.code]
    words = {word for code in codes for word in code.words}
    if name in words or any(code.passes_options for code in codes):
        return ""
    nobody = setup.method.name if section == "solver" else "simband"
    reason = (
        f"{' or '.join(x.name for x in readers) or nobody} does not read {section}.options.{name}"
    )
    for meant in difflib.get_close_matches(name, sorted(words), n=1, cutoff=0.75):
        reason += f"; did you mean '{meant}'?"
    return reason


def _same_points(plan: Plan, bits: Bits | None) -> Iterator[str]:
    """Methods for which several points are the same job, or all give the same bits."""
    sweep = plan.sweep
    columns = list(range(len(sweep.points)))
    keys = plan.sweep.varied_keys
    same_jobs = []
    same = []
    for row in range(len(sweep.methods)):
        entries = [plan.by_index[row, column] for column in columns]
        same_jobs.append(_groups([tuple((e.key, e.samples) for e in each) for each in entries]))
        # A search may converge, so equal bits count only if no point makes a difference.
        is_flat = bits and _groups([bits((row, column), None) for column in columns]) == [columns]
        same.append([columns] if is_flat else same_jobs[row])
    has_a_curve = any(groups != [columns] for groups in same)
    for row, method in enumerate(sweep.methods):
        if bits and same[row] != [columns]:
            yield from _flat_measures(plan, bits, row)
        for group in same[row]:
            entry = plan.by_index[row, group[0]][0]
            if not (has_a_curve and _is_baseline(keys, plan, entry)):
                points = "the points " + ", ".join(sweep.points[column].text for column in group)
                reason = _why_same(keys, plan, entry, is_one_job=group in same_jobs[row])
                yield f"{sweep.name}: {points} are the same for '{method.name}': {reason}"


def _flat_measures(plan: Plan, bits: Bits, row: int) -> Iterator[str]:
    """Plotted measures that the points leave unchanged, although they change something else."""
    sweep = plan.sweep
    columns = range(len(sweep.points))
    entry = plan.by_index[row, 0][0]
    for plot in sweep.plots if not _is_baseline(sweep.varied_keys, plan, entry) else ():
        found = {bits((row, column), plot) for column in columns}
        if len(columns) > 1 and len(found) == 1 and found != {""}:
            keys = " and ".join(sweep.varied_keys)
            yield f"{sweep.name}: {keys} leaves '{plot}' exactly the same for '{entry.row.name}'"


def _same_methods(plan: Plan, bits: Bits) -> Iterator[str]:
    """Rows of one method that are the same at every point, as when `lines` vary an idle key."""
    sweep = plan.sweep
    entries = [plan.by_index[row, 0][0] for row in range(len(sweep.methods))]
    results = [
        (entry.setup.method, *(bits((row, column), None) for column in range(len(sweep.points))))
        for row, entry in enumerate(entries)
    ]
    has_others = len({method.curve.family for method in sweep.methods}) > 1
    for rows in _groups(results):
        first = entries[rows[0]]
        last = entries[rows[-1]]
        differing = differences(first.setup.described(), last.setup.described())
        keys = list(sweep.methods[rows[-1]].line_keys or differing)
        if not (has_others and keys and _is_baseline(keys, plan, last)):
            names = " and ".join(f"'{sweep.methods[row].name}'" for row in rows)
            reason = _why_same(keys, plan, last, is_one_job=not keys)
            yield f"{sweep.name}: {names} are the same: {reason}"


def _why_same(keys: list[str], plan: Plan, entry: Entry, is_one_job: bool) -> str:
    reasons = []
    for key in keys:
        if _own_value(key, plan, entry) and key in plan.sweep.varied_keys:
            fix = "to train at that value and test along the axis, put it under 'train_at'"
            reasons.append(f"its own 'set' gives {key} one value; {fix}")
        elif key.startswith("training.") or not is_one_job:
            reasons.append(_why_unused(key, plan, entry) or f"{key} changes no result here")
    return _joined(reasons) or "their settings mean the same"


def _is_baseline(keys: list[str], plan: Plan, entry: Entry) -> bool:
    """Whether a flat line is what this row is for, as with no SIM over the layers."""
    setup = entry.setup

    def is_meant(key: str) -> bool:
        if own := _own_value(key, plan, entry):
            return own.is_off  # it switches off what the others vary
        return (
            not setup.system.has_phases
            or (key.startswith("solver.") and not setup.method.load().searches_phases)
            or (key.startswith("training.") and not entry.training)
            or (key.startswith(_OPTIONS) and bool(_why_option_is_unread(key, setup)))
        )

    return all(map(is_meant, keys))


def _own_value(key: str, plan: Plan, entry: Entry) -> TypedSetting | None:
    """What the method's own `set` puts in the place of a varied key."""
    settings = plan.config.typed_settings({"the method": entry.row.changes})
    own = [each for each in settings if each.setter and covers(each.key, key)]
    return own[-1] if own and key not in entry.row.line_keys else None


def _groups(values: Sequence[Hashable]) -> list[list[int]]:
    """The positions of the values that are equal, where there are several."""
    groups = defaultdict(list)
    for position, value in enumerate(values):
        groups[value].append(position)
    return [group for group in groups.values() if len(group) > 1]


def _joined(reasons: list[str]) -> str:
    return ", and ".join(dict.fromkeys(reasons))
