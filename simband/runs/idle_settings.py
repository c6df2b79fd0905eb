"""Settings that have no effect.

Each value that the user typed is followed into each entry. It is idle there if a later value
replaces it, if another key takes its place, or if no job reads it. Whatever escapes that still
shows as points or methods that are the same job, or that give the same bits.
"""

from collections import defaultdict
from collections.abc import Callable, Hashable, Iterator, Mapping
from dataclasses import dataclass
from typing import NamedTuple

from simband.channel.absolute import PATH_KEYS
from simband.config.changes import covers, single_settings
from simband.config.presets import is_preset
from simband.config.setup import Setup, differences
from simband.config.tree import Node
from simband.config.values import is_none
from simband.runs.channel_source import ChannelSource
from simband.runs.plan import Entry, Index, Plan
from simband.settings import rules_of
from simband.solvers.solver import Search

_OPTIONS = "solver.options."
_WATCHED = ("training.", *(f"solver.{name}" for name in rules_of(Search)))
_READ_BY_PLANNING = ("training.file", "training.channels", "training.repeats")
_OUTSIDE = "the configuration"  # who sets a key that is no part of the sweep


class _Typed(NamedTuple):
    key: str
    node: Node
    setter: str


def idle_settings(
    plan: Plan,
    read: Mapping[Index, set[str]] | None = None,
    bits: Callable[[Index], str] | None = None,
) -> list[str]:
    """A sentence for each. After the run, the keys that jobs `read` and their `bits` tell more."""
    effects = _Effects(plan, read)
    sentences = [*effects.of_typed_keys(), *effects.of_points(bits), *effects.of_methods(bits)]
    return list(dict.fromkeys(sentences))


def displaced_keys(source: ChannelSource) -> dict[str, str]:
    """The keys whose place another key or a file has taken, each with the reason."""
    system = source.setup.system
    reasons = {}
    if system.noise_power is not None:
        reasons["system.noise_figure_db"] = "system.noise_power is the whole noise"
    if system.ground_plane is None:
        reasons["system.ground_reflection"] = "there is no system.ground_plane"
    if not system.has_phases:
        reasons["system.coupling"] = "with no SIM, the antennas are the built-in model's"
    if not system.phase_levels.are_discrete:
        reasons["solver.rounding"] = "the phases are continuous"
    if file := source.file:
        reasons["system.delay_spread"] = f"{file.path} has the fading of each subcarrier in it"
        for name in PATH_KEYS if file.kind == "channel" else ():
            reasons[f"system.{name}"] = f"'channel' in {file.path} has the path in it"
    return reasons


def changed_keys(setup: Setup) -> list[str]:
    """Those that are not at their default."""
    return list(differences(Setup().described(), setup.described()))


@dataclass(frozen=True)
class _Effects:
    plan: Plan
    read: Mapping[Index, set[str]] | None

    def of_typed_keys(self) -> Iterator[str]:
        """Keys that are idle in every entry that they are meant for."""
        sweep = self.plan.sweep
        typed: dict[tuple[str, int], _Typed] = {}
        reasons: dict[tuple[str, int], list[str]] = defaultdict(list)
        for entry, *_ in self.plan.by_index.values():
            for setting in self._settings_for(entry):
                if (reason := self._verdict(setting, entry)) is not None:
                    typed[setting.key, id(setting.node)] = setting
                    reasons[setting.key, id(setting.node)].append(reason)
        varied = {*sweep.vary, *(key for row in sweep.methods for key in row.line_keys)}
        where = f" on {sweep.name}" if sweep.name else ""
        for name, (key, node, setter) in typed.items():
            if all(reasons[name]) and (setter == _OUTSIDE or key not in varied):
                yield f"{node.place}: {key} has no effect{where}: {_joined(reasons[name])}"

    def of_points(self, bits: Callable[[Index], str] | None) -> Iterator[str]:
        """Methods for which several points are the same."""
        sweep = self.plan.sweep
        columns = range(len(sweep.points))
        keys = [setting.key for setting in self._typed(0, columns, "each point")]
        groups = {
            row: _groups({column: self._job((row, column)) for column in columns})
            for row in range(len(sweep.methods))
        }
        # A search may converge, so equal bits count only if no point makes a difference.
        for row in groups if bits and len(columns) > 1 else ():
            if bits and len({bits((row, column)) for column in columns}) == 1:
                groups[row] = [list(columns)]
        has_a_curve = any(same != [list(columns)] for same in groups.values())
        for row, method in enumerate(sweep.methods):
            for same in groups[row]:
                entry = self.plan.by_index[row, same[0]][0]
                if not (has_a_curve and self._is_baseline(entry, keys)):
                    points = ", ".join(sweep.points[column].text for column in same)
                    is_one_job = len({self._job((row, column)) for column in same}) == 1
                    yield (
                        f"{sweep.name}: the points {points} are the same for '{method.name}': "
                        + self._why_same(entry, keys, is_one_job)
                    )

    def of_methods(self, bits: Callable[[Index], str] | None) -> Iterator[str]:
        """Rows of one method that are the same at every point, as when `lines` vary an idle key."""
        sweep = self.plan.sweep
        columns = range(len(sweep.points))
        if bits is None:
            return
        results = {
            row: (self.plan.by_index[row, 0][0].setup.method, *(bits((row, c)) for c in columns))
            for row in range(len(sweep.methods))
        }
        has_others = len({method.curve.family for method in sweep.methods}) > 1
        for rows in _groups(results):
            entry = self.plan.by_index[rows[-1], 0][0]
            first, last = (self.plan.by_index[row, 0][0].setup for row in (rows[0], rows[-1]))
            keys = list(sweep.methods[rows[-1]].line_keys) or list(
                differences(first.described(), last.described())
            )
            if not (has_others and keys and self._is_baseline(entry, keys)):
                names = " and ".join(f"'{sweep.methods[row].name}'" for row in rows)
                yield f"{sweep.name}: {names} are the same: {self._why_same(entry, keys, not keys)}"

    def _job(self, index: Index) -> Hashable:
        return tuple((entry.key, entry.samples) for entry in self.plan.by_index[index])

    def _typed(self, row: int, columns: range, setter: str) -> list[_Typed]:
        settings = (each for column in columns for each in self._settings((row, column), False))
        return list({each.key: each for each in settings if each.setter == setter}.values())

    def _settings(self, index: Index, in_training: bool) -> list[_Typed]:
        """All that is set for a test or a training, in the order in which it applies."""
        settings = [_Typed(*each, _OUTSIDE) for each in self.plan.config.typed_settings]
        for setter, changes in self.plan.sweep.layers(index, in_training).items():
            settings += [_Typed(*each, setter) for each in single_settings(changes)]
        return settings

    def _settings_for(self, entry: Entry) -> list[_Typed]:
        settings = self._settings(entry.index, False) + self._settings(entry.index, True)
        tree = self.plan.config.tree
        return [
            each
            for each in {(each.key, id(each.node)): each for each in settings}.values()
            if each.setter != "the command" and not is_preset(tree, each.key, each.node)
        ]

    def _verdict(self, setting: _Typed, entry: Entry) -> str | None:
        """Why a key is idle in this entry, "" if it is not, or None if it is meant for others."""
        key = setting.key
        is_general = setting.setter == _OUTSIDE and not setting.node.place.is_option
        if is_general and not self._is_meant_for(key, entry):
            return None
        uses = [self._settings(entry.index, in_training=False)]
        if entry.training:
            uses.append(self._settings(entry.index, in_training=True))
        winners = [_winner(key, use) for use in uses if any(s.node is setting.node for s in use)]
        if not winners:
            return "the method is not trained"
        if all(winner.node is not setting.node for winner in winners):
            if is_general and self.plan.sweep.vary != ("preset",):
                return None  # a sweep is there to change the file's keys
            return f"{winners[0].setter} sets {winners[0].key} itself"
        reason = self._why_unused(key, entry) if setting.setter != "'train_at'" else ""
        if reason and not any(covers(each, key) for each in changed_keys(entry.setup)):
            return None
        return reason

    def _is_meant_for(self, key: str, entry: Entry) -> bool:
        """A file serves many sweeps and commands, so some of its keys are there for others."""
        method = entry.setup.method
        if key.startswith("training."):
            return bool(entry.training and (method.is_own or method.load().training_method))
        if key.startswith(_OPTIONS):
            return method.is_own
        has_other_sweeps = set(self.plan.config.own_sweeps) - {self.plan.sweep.name}
        return not (has_other_sweeps and key.startswith("solver."))

    def _why_unused(self, key: str, entry: Entry) -> str:
        for displaced, reason in displaced_keys(entry.test).items():
            if covers(displaced, key):
                return reason
        if key.startswith("training.") and not entry.training:
            return "nothing is trained"
        if key == "training.repeats" and not self.plan.sweep.name:
            return "it is for sweeps, and this command trains one model"
        if self.read is None or key in _READ_BY_PLANNING or not key.startswith(_WATCHED):
            return ""
        read = self.read[entry.index]
        if ".".join(key.split(".")[:3]) in read:
            return ""
        reason = f"{entry.setup.method.name} does not read it"
        options = [
            each.removeprefix(_OPTIONS) for each in sorted(read) if each.startswith(_OPTIONS)
        ]
        if key.startswith(_OPTIONS) and options:
            return f"{reason}; it reads {', '.join(map(repr, options))}"
        return reason

    def _own_setting(self, key: str, entry: Entry) -> _Typed | None:
        """What the method's own `set` puts in the place of a varied key."""
        row = self.plan.sweep.methods[entry.index[0]]
        own = [_Typed(*each, "") for each in single_settings(row.changes) if covers(each[0], key)]
        return own[-1] if own and key not in row.line_keys else None

    def _why_same(self, entry: Entry, keys: list[str], is_one_job: bool) -> str:
        reasons = []
        for key in keys:
            if own := self._own_setting(key, entry):
                fix = "to train at that value and test along the axis, put it under 'train_at'"
                reasons.append(f"its own 'set' gives {own.key} one value; {fix}")
            elif key.startswith("training.") or not is_one_job:
                reasons.append(self._why_unused(key, entry) or f"{key} changes no result here")
        return _joined(reasons) or "their settings mean the same"

    def _is_baseline(self, entry: Entry, keys: list[str]) -> bool:
        """Whether a flat line is what this row is for, as with no SIM over the layers."""
        setup = entry.setup

        def is_meant(key: str) -> bool:
            if own := self._own_setting(key, entry):  # it switches off what the others vary
                return is_none(own.node) or own.node.value == "0"
            return (
                not setup.system.has_phases
                or (key.startswith("solver.") and not setup.method.load().searches_phases)
                or (key.startswith("training.") and not entry.training)
                or (key.startswith(_OPTIONS) and not setup.method.is_own)
            )

        return all(map(is_meant, keys))


def _winner(key: str, settings: list[_Typed]) -> _Typed:
    return next(each for each in reversed(settings) if covers(each.key, key))


def _groups(values: Mapping[int, Hashable]) -> list[list[int]]:
    """The numbers whose values are equal, where there are several."""
    groups = defaultdict(list)
    for number, value in values.items():
        groups[value].append(number)
    return [group for group in groups.values() if len(group) > 1]


def _joined(reasons: list[str]) -> str:
    return ", and ".join(dict.fromkeys(reasons))
