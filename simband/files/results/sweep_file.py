"""Sweep results in HDF5: all that the figures and the report are drawn from."""

import itertools
import json
from dataclasses import asdict, dataclass, field, fields
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from simband.arrays import Array, digest
from simband.files.provenance import fingerprint
from simband.files.results import hdf5
from simband.files.results.hdf5_writing import (
    Destination,
    add_array,
    add_axis,
    new_file,
)
from simband.files.results.solution_file import LAYOUT
from simband.files.results.stored_settings import read_configuration
from simband.objective.measures import MEASURES, RATE, reported, score_unit, with_unit
from simband.settings import Choice

FIRST_ARRAYS = ("rate", "evaluations", "seconds")  # for each sample, since format 1
PLOTS = Choice(
    (
        *MEASURES,
        *("gain", "evaluations", "time", "fairness", "rate-region"),
        *("cdf", "user-cdf", "convergence", "learning", "parameters"),
    )
)
RATE_UNITS = ("Mbit/s", "bit/s/Hz")
_BY_SAMPLE = ("method", "point", "sample")
_TEXTS = ("name", "group", "title", "description", "axis", "unit")
# What formats 2 and 3 added, which older files do without.
_LATER_KEYS = ("rate_unit", "reference", "source", "curves", "modified")
_LATER_ARRAYS = {
    "user_rates": (("method", "point", "sample", "user"), "Mbit/s"),
    "bandwidth": (("method", "point"), "Hz"),
    "repeats": (("method", "point"), ""),
    "start": (("method", "point"), ""),
    "convergence": (("method", "point", "evaluation"), "Mbit/s"),
}
# What format 3 added for each sample, where it applies. Each is laid out as in a solution.
OUTCOMES = (
    *("score", "power", "weighted_rate", "efficiency", "target_gain", "feasible"),
    *("distances", "azimuths", "radiated_power", "gap_gain"),
)


@dataclass(frozen=True)
class Claim:
    """`method` reaches more than `factor` times the `measure` of each method in `beats`."""

    text: str
    method: str = ""
    beats: tuple[str, ...] = ()
    factor: float = 1.0
    at: tuple[int, ...] = ()  # the points, by index
    against_at: int | None = None  # the others' point, if it is not the same one
    measure: str = "rate"
    not_tested: str = ""  # why it gets no verdict


class Series(NamedTuple):
    """How a row of the sweep is drawn."""

    family: str  # its method's name, which is the same for all of the sweep's `lines`
    line: int | None = None  # the index of its value in `lines`
    drawn: bool = True


@dataclass(frozen=True)
class SweepResult:
    name: str
    group: str
    title: str
    description: str
    axis: str
    unit: str  # of the points
    shown: tuple[float, ...]  # the points in the unit of `axis`, if that is not `unit`
    vary: tuple[str, ...]
    plots: tuple[str, ...]
    claims: tuple[Claim, ...]
    configuration: dict[str, Any]
    methods: tuple[str, ...]
    labels: tuple[str, ...]
    points: Array  # numbers, or else text
    models: Array  # [method, point]: the model's file, from the results folder; or ""
    changes: Array  # [method, point]: JSON of the settings that differ from `configuration`
    rate: Array  # [method, point, sample]; NaN where a run has not got to yet
    evaluations: Array
    seconds: Array
    rate_unit: str = RATE_UNITS[0]  # for showing; the arrays are in Mbit/s
    reference: str = ""  # the method that the others are measured by
    source: str = ""  # the configuration that defined it, from the results folder
    curves: tuple[Series, ...] = ()
    modified: tuple[str, ...] = ()  # what was changed after its wording was written
    user_rates: Array | None = None  # [method, point, sample, user]; NaN beyond a point's users
    bandwidth: Array | None = None  # [method, point] in Hz, of all subcarriers
    repeats: Array | None = None  # [method, point]: models, each tested on its share of samples
    convergence: Array | None = None  # [method, point, evaluation]: the mean rate; NaN once done
    start: Array | None = None  # [method, point]: "random", "prepared", "file", or "" with no SIM
    outcomes: dict[str, Array] = field(default_factory=dict)  # [method, point, sample, ...]

    @property
    def arrays(self) -> dict[str, Array]:
        """All that it has for each sample, by the names in the file."""
        by_user = {} if self.user_rates is None else {"user_rates": self.user_rates}
        return {name: getattr(self, name) for name in FIRST_ARRAYS} | by_user | self.outcomes

    @property
    def goals(self) -> set[str]:
        return set(self.setting("solver.goal").ravel())

    @property
    def measures(self) -> list[str]:
        """The names of the measures that its tables show."""
        asked = [*self.plots, *(claim.measure for claim in self.claims)]
        asked += ["worst-user"] * ("fairness" in self.plots)
        return reported(self.arrays, self.goals, asked)

    def samples(self, measure: str) -> Array:
        """[method, point, sample] in `unit_of(measure)`."""
        values = MEASURES[measure].of(self.arrays)
        assert values is not None
        return self.in_unit(values) if MEASURES[measure].unit == RATE else values

    def unit_of(self, measure: str) -> str:
        unit = MEASURES[measure].unit
        return self.rate_unit if unit == RATE else unit or score_unit(self.goals)

    def name_of(self, measure: str) -> str:
        """As "Sum rate (Mbit/s)"."""
        return with_unit(MEASURES[measure].label, self.unit_of(measure))

    def setting(self, key: str) -> Array:
        """[method, point]: the value of a key such as "system.power"."""
        section, name = key.split(".")
        values = np.empty(self.changes.shape, object)
        for index, changes in np.ndenumerate(self.changes):
            values[index] = json.loads(changes).get(key, self.configuration[section][name])
        return values

    def curve(self, row: int) -> Series:
        return self.curves[row] if self.curves else Series(self.methods[row])

    def in_unit(self, rates: Array) -> Array:
        """Rates [method, point, ...] in `rate_unit`."""
        if self.rate_unit == RATE_UNITS[0] or self.bandwidth is None:
            return rates
        return rates * 1e6 / self.bandwidth.reshape(*rates.shape[:2], *[1] * (rates.ndim - 2))

    @property
    def point_labels(self) -> list[str]:
        points = self.shown or self.points.tolist()
        labels = [point if isinstance(point, str) else f"{point:g}" for point in points]
        if self.vary == ("system.phase_bits",):
            return ["continuous" if label == "none" else label for label in labels]
        return labels

    def has_settings_of(self, other: "SweepResult") -> bool:
        """Whether the two could differ only by the machine or the code that computed them."""

        def settings(result: SweepResult) -> str:
            changes = [json.loads(each) for each in result.changes.ravel()]
            parts = result.configuration, changes, result.methods, result.points.tolist()
            return json.dumps(parts, sort_keys=True)

        return settings(self) == settings(other)

    def named_points(self, points: Array) -> str:
        """As "Layers = 1, 2", for indices or a mask."""
        values = ", ".join(np.array(self.point_labels)[points])
        return f"{self.axis} = {values}" if self.axis else values

    @property
    def stamp(self) -> str:
        """A hash of all that its figures show."""
        shown = [
            digest(value) if _is_numbers(value) else np.asarray(value, object).tolist()
            for name, value in vars(self).items()
            if name not in ("name", "claims", "configuration", "source", "start", "outcomes")
            and name != "modified"
        ]
        return fingerprint(*shown, *map(digest, self.outcomes.values()))[:16]

    @property
    def finished(self) -> Array:
        """[method, point]."""
        return np.asarray(np.isfinite(self.rate).all(axis=-1))


def write_sweep(destination: Destination, result: SweepResult) -> None:
    with new_file(destination, "sweep", result.configuration) as file:
        definition = {name: getattr(result, name) for name in (*_TEXTS, "shown", "vary", "plots")}
        definition |= {name: getattr(result, name) for name in _LATER_KEYS}
        definition["claims"] = [asdict(claim) for claim in result.claims]
        file.attrs["sweep"] = json.dumps(definition, ensure_ascii=False)
        add_axis(file, "method", result.methods)
        add_axis(file, "point", result.points, result.unit)
        if result.vary:
            file["point"].attrs["long_name"] = ", ".join(result.vary)
        add_axis(file, "sample", np.arange(result.rate.shape[-1]))
        add_array(file, "label", result.labels, ["method"])
        add_array(file, "model", result.models, ["method", "point"])
        add_array(file, "changes", result.changes, ["method", "point"])
        for name in FIRST_ARRAYS:
            add_array(file, name, getattr(result, name), _BY_SAMPLE, LAYOUT[name][2])
        for name, (axes, units) in _LATER_ARRAYS.items():
            if (values := getattr(result, name)) is not None:
                if axes[-1] not in file:
                    add_axis(file, axes[-1], np.arange(values.shape[-1]))
                add_array(file, name, values, axes, units)
        for name, values in result.outcomes.items():
            further, _, units = LAYOUT[name]
            units = score_unit(result.goals) if name == "score" else units
            for axis in set(further).difference(file):
                add_axis(file, axis, np.arange(values.shape[-1]))
            add_array(file, name, values, (*_BY_SAMPLE, *further), units)


def read_sweep(path: Path) -> SweepResult:
    with hdf5.open_file(path, ["sweep"]) as file:
        definition = _definition(file)
        measures: dict[str, Any] = {name: file.array(name) for name in FIRST_ARRAYS}
        measures |= {name: file.array(name) for name in _LATER_ARRAYS if file.has(name)}
        later = {name: definition[name] for name in _LATER_KEYS if name in definition}
        later["curves"] = tuple(Series(*curve) for curve in later.get("curves", ()))
        later["modified"] = tuple(later.get("modified", ()))
        result = SweepResult(
            **later,
            **{name: definition[name] for name in _TEXTS},
            shown=tuple(definition["shown"]),
            vary=tuple(definition["vary"]),
            plots=tuple(definition["plots"]),
            claims=tuple(
                Claim(**{**claim, "beats": tuple(claim["beats"]), "at": tuple(claim["at"])})
                for claim in definition["claims"]
            ),
            configuration=read_configuration(file),
            methods=tuple(file.array("method").tolist()),
            labels=tuple(file.array("label").tolist()),
            points=file.array("point"),
            models=file.array("model"),
            changes=file.array("changes"),
            outcomes={name: file.array(name) for name in OUTCOMES if file.has(name)},
            **measures,
        )
        if result.rate.shape[:-1] != (len(result.methods), len(result.points)):
            file.refuse_as_damaged("its rates do not match its axes")
        return result


def _definition(file: hdf5.StoredFile) -> dict[str, Any]:
    definition: dict[str, Any] = file.record("sweep")
    file.check_keys(
        definition, (*_TEXTS, "shown", "vary", "plots", "claims"), _LATER_KEYS, "sweep."
    )
    for claim in definition["claims"]:
        later = "measure", "not_tested"
        required = [each.name for each in fields(Claim) if each.name not in later]
        file.check_keys(claim, required, later, "claims.")
        if claim.get("measure", "rate") not in MEASURES:
            file.refuse_as_newer(f"the measure '{claim['measure']}'")
    for plot in set(definition["plots"]).difference(PLOTS.names):
        file.refuse_as_newer(f"the plot '{plot}'")
    return definition


def _is_numbers(value: Any) -> bool:
    return isinstance(value, np.ndarray) and value.dtype.kind == "f"


def sample_shares(samples: int, repeats: int) -> list[range]:
    """The test samples of each repeat's model."""
    ends = [samples * repeat // repeats for repeat in range(repeats + 1)]
    return [range(*pair) for pair in itertools.pairwise(ends)]
