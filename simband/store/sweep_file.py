"""Sweep results in HDF5: all that the figures and the report are drawn from."""

import itertools
import json
from collections.abc import Collection, Mapping
from dataclasses import asdict, dataclass, field, fields
from pathlib import Path
from typing import Any

import numpy as np

from simband.arrays import Array, digest
from simband.objective.measures import GOALS_MEASURES, MEASURES, OWN, RATE, Measure, measures_with
from simband.store import hdf5
from simband.store.heading import Claim, Heading, Series
from simband.store.provenance import fingerprint
from simband.store.replacing import Destination
from simband.store.schema import (
    ENTRY_FIELDS,
    FIELDS,
    OTHER_PLOTS,
    REQUIRED_FIELDS,
    Dataset,
    field_of,
)

_DEFINITION = (
    *(each.name for each in fields(Heading)),
    "cautions",
    "source",
    "source_hashes",
    "curves",
)


@dataclass(frozen=True, kw_only=True)
class SweepResult(Heading):
    """All that a sweep's file holds."""

    cautions: tuple[str, ...] = ()  # of settings that had no effect
    source: str = ""  # the configuration that defined it, from the results folder
    # Of its part of that configuration, and of each file that this part names.
    source_hashes: Mapping[str, str] = field(default_factory=dict)
    configuration: dict[str, Any]

    methods: tuple[str, ...]
    labels: tuple[str, ...]
    curves: tuple[Series, ...]
    points: Array  # numbers, or else text
    score_label: str = ""
    score_unit: str = ""
    measure_labels: Mapping[str, str] = field(default_factory=dict)  # of the user's measures

    arrays: dict[str, Array]  # [method, point, sample, ...]; NaN where a run has not got to yet
    # The rest are [method, point].
    models: Array  # the model's file, from the results folder; or ""
    changes: Array  # JSON of the settings that differ from `configuration`
    repeats: Array  # the number of models, each tested on its share of the samples
    start: Array  # "random", "prepared", "file", or "" with no SIM
    training: Array  # how it was trained, in words; "" if there is nothing to learn
    bandwidth: Array | None = None  # in Hz, of all subcarriers
    precoding: Array | None = None  # where its precoders come from, in words
    learned_parameters: Array | None = None  # how many
    training_seconds: Array | None = None  # of processor time, for one model
    validation: Array | None = None  # [..., channel]: its model's score; NaN if it has none
    convergence: Array | None = None  # [..., evaluation]: the mean rate; NaN once done

    @property
    def rate(self) -> Array:
        return self.arrays["rate"]

    @property
    def measurable(self) -> dict[str, Array]:
        """The arrays that measures are computed from."""
        return (
            self.arrays
            if self.validation is None
            else self.arrays | {"validation": self.validation}
        )

    @property
    def tuned_keys(self) -> list[str]:
        """The keys of `training` that differ between the points or the lines of one method."""
        families = np.array([curve.family for curve in self.curves])
        keys = (f"training.{name}" for name in self.configuration.get("training", ()))
        return [
            key
            for key in keys
            if any(len(set(self.setting(key)[families == each].flat)) > 1 for each in families)
        ]

    def first_copies(self, measure: str) -> Array | None:
        """[method, point, sample]: each sample's first copy, if the test channels repeat."""
        return None if measure == "validation" else self.arrays.get("first_copy")

    @property
    def datasets(self) -> dict[str, Dataset]:
        """Its arrays, and those of `ENTRY_FIELDS` that it has, by their names in the file."""
        datasets = {}
        for name, values in self.arrays.items():
            axes = "method", "point", "sample", *field_of(name).axes
            datasets[name] = Dataset(axes, values, self.attributes_of(name))
        for name, entry in ENTRY_FIELDS.items():
            if (each := getattr(self, _attribute_of(name))) is not None:
                datasets[name] = Dataset(entry.axes, each, self.attributes_of(name))
        return datasets

    @property
    def coordinates(self) -> dict[str, Dataset]:
        """The values along the axes of its `datasets`."""
        varied = {"units": self.unit, "long_name": ", ".join(self.vary) or "case"}
        return {
            "method": Dataset(("method",), np.array(self.methods), {}),
            "point": Dataset(("point",), self.points, varied),
            "label": Dataset(("method",), np.array(self.labels), {}),
        }

    def attributes_of(self, array: str) -> dict[str, str]:
        """Some units and labels come from the user's goal and measures."""
        if array.startswith(OWN):
            name = array.removeprefix(OWN)
            return {"units": self.known_measures[name].unit, "long_name": self.measure_labels[name]}
        if array == "score" and self.score_label:
            return {"units": self.score_unit, "long_name": self.score_label}
        return {
            "units": self.score_unit if array in ("score", "validation") else field_of(array).unit
        }

    @property
    def finished(self) -> Array:
        """[method, point]."""
        return np.asarray(np.isfinite(self.rate).all(axis=-1))

    @property
    def drawn_rows(self) -> list[int]:
        return [row for row, curve in enumerate(self.curves) if curve.drawn]

    @property
    def is_outage(self) -> Array:
        """[method, point, sample]: whether a target misses its required gain."""
        return np.asarray(self.arrays.get("feasible", np.ones_like(self.rate)) == 0)

    @property
    def goals(self) -> set[str]:
        return set(self.setting("solver.goal").ravel())

    @property
    def known_measures(self) -> dict[str, Measure]:
        return measures_with(self.score_label, self.score_unit, self.measure_labels)

    @property
    def measures(self) -> list[str]:
        """What its tables show: the sum rate, the goals' measures, and all that are asked for.

        If all methods have one goal, its measure comes first.
        """
        known = self.known_measures
        of_goals = [GOALS_MEASURES.get(goal, "score") for goal in self.goals]
        wanted = {"rate", *of_goals, *self.plots, *(claim.measure for claim in self.claims)}
        wanted |= {name for name, each in known.items() if each.needs or name not in MEASURES}
        wanted.add(self.heatmap_measure)
        if "fairness" in self.plots:
            wanted.add("worst-user")
        if self.validation is not None and self.tuned_keys:
            wanted.add("validation")
        if "efficiency" in self.arrays or "score" in wanted:  # it may send less than the budget
            wanted.add("power")
        names = dict.fromkeys([*of_goals, *known]) if len(of_goals) == 1 else known
        return [name for name in names if name in wanted and known[name].array in self.measurable]

    def mean_of(self, array: str) -> Array:
        """[method, point]. It is 0 if the result lacks that array."""
        return self.arrays.get(array, np.zeros_like(self.rate)).mean(axis=-1)

    def samples(self, measure: str) -> Array:
        """[method, point, sample] in `unit_of(measure)`."""
        known = self.known_measures[measure]
        values = known.of(self.measurable)
        return self.in_unit(values) if known.unit == RATE else values

    def unit_of(self, measure: str) -> str:
        unit = self.known_measures[measure].unit
        return self.rate_unit if unit == RATE else unit

    def name_of(self, measure: str) -> str:
        """As "Sum rate (Mbit/s)"."""
        label = self.known_measures[measure].label
        return f"{label} ({unit})" if (unit := self.unit_of(measure)) else label

    def in_unit(self, rates: Array) -> Array:
        """Rates [method, point, ...] in `rate_unit`."""
        if self.rate_unit == RATE or self.bandwidth is None:
            return rates
        return rates * 1e6 / np.expand_dims(self.bandwidth, tuple(range(2, rates.ndim)))

    def setting(self, key: str) -> Array:
        """[method, point]: the value of a key such as "system.power"."""
        section, name = key.split(".")
        values = np.empty(self.changes.shape, object)
        for index, changes in np.ndenumerate(self.changes):
            values[index] = json.loads(changes).get(key, self.configuration[section][name])
        return values

    @property
    def has_numeric_points(self) -> bool:
        return self.points.dtype.kind in "iuf"

    @property
    def point_labels(self) -> list[str]:
        points = self.shown or self.points.tolist()
        labels = [point if isinstance(point, str) else f"{point:g}" for point in points]
        if self.vary == ("system.phase_bits",):
            return ["continuous" if label == "none" else label for label in labels]
        return labels

    def named_points(self, points: Array | list[int]) -> str:
        """As "Layers = 1, 2", for indices or a mask."""
        values = ", ".join(np.array(self.point_labels)[points])
        return f"{self.axis} = {values}" if self.axis else values

    def has_settings_of(self, other: "SweepResult") -> bool:
        """Whether the two could differ only by the machine or the code that computed them."""

        def settings(result: SweepResult) -> str:
            changes = [json.loads(each) for each in result.changes.ravel()]
            parts = result.configuration, changes, result.methods, result.points.tolist()
            return json.dumps(parts, sort_keys=True)

        return settings(self) == settings(other)

    @property
    def stamp(self) -> str:
        """A hash of all that its figures show."""
        words = self.labels, self.axis, self.point_labels, self.curves, self.reference
        units = self.rate_unit, self.score_label + self.score_unit, dict(self.measure_labels)
        numbers = {name: digest(values) for name, values in self.arrays.items()}
        return fingerprint(words, units, self.models.tolist(), numbers)[:16]


def write_sweep(destination: Destination, result: SweepResult) -> None:
    with hdf5.new_file(destination, "sweep", result.configuration) as file:
        definition = {name: getattr(result, name) for name in _DEFINITION}
        definition["claims"] = [asdict(claim) for claim in result.claims]
        file.attrs["sweep"] = json.dumps(definition, ensure_ascii=False)
        for name, (axes, values, attributes) in (result.coordinates | result.datasets).items():
            hdf5.add_array(file, name, values, axes, **attributes)


def read_sweep(path: Path) -> SweepResult:
    with hdf5.open_file(path, ["sweep"]) as file:
        record = file.record_with(
            methods=tuple(file.array("method").tolist()),
            sweep=file.json("sweep"),
            entries=read_fields(file, ENTRY_FIELDS),
        )
        result = SweepResult(
            **_checked_definition(file, record["sweep"]),
            **{_attribute_of(name): values for name, values in record["entries"].items()},
            **read_wording(file),
            configuration=record["configuration"],
            methods=record["methods"],
            labels=tuple(file.array("label").tolist()),
            points=file.array("point"),
            arrays=read_fields(file, [name for name in FIELDS if not FIELDS[name].is_design]),
        )
        for measure in {claim.measure for claim in result.claims}.difference(result.known_measures):
            file.refuse_as_newer(f"the measure '{measure}'")
        for plot in set(result.plots).difference(OTHER_PLOTS, result.known_measures):
            file.refuse_as_newer(f"the plot '{plot}'")
        if result.rate.shape[:-1] != (len(result.methods), len(result.points)):
            file.refuse_as_damaged("its rates do not match its axes")
        return result


def read_fields(
    file: hdf5.StoredFile, names: Collection[str], rows: slice = slice(None)
) -> dict[str, Array]:
    """Those that the file has. With the rate come the user's measures."""
    found = [name for name in names if name in REQUIRED_FIELDS or file.has(name)]
    if "rate" in names:
        found += [OWN + name for name in file.names_in(OWN)]
    return {name: file.array(name, rows) for name in found}


def read_wording(file: hdf5.StoredFile) -> dict[str, Any]:
    """The fields of a result that `attributes_of` has stored."""
    labels = {name: file.text("long_name", of=OWN + name) for name in file.names_in(OWN)}
    return {
        "score_label": file.text("long_name", of="score"),
        "score_unit": file.text("units", of="score"),
        "measure_labels": labels,
    }


def _checked_definition(file: hdf5.StoredFile, record: dict[str, Any]) -> dict[str, Any]:
    file.check_keys(record, _DEFINITION, prefix="sweep.")
    for claim in record["claims"]:
        file.check_keys(claim, [each.name for each in fields(Claim)], prefix="claims.")
    return _with_tuples(record) | {
        "claims": tuple(Claim(**_with_tuples(claim)) for claim in record["claims"]),
        "curves": tuple(Series(*curve) for curve in record["curves"]),
        "plot_points": _with_tuples(record["plot_points"]),
    }


def _with_tuples(record: dict[str, Any]) -> dict[str, Any]:
    return {key: tuple(each) if isinstance(each, list) else each for key, each in record.items()}


def _attribute_of(dataset: str) -> str:
    return "models" if dataset == "model" else dataset


def sample_shares(samples: int, repeats: int) -> list[range]:
    """The test samples of each repeat's model."""
    ends = [samples * repeat // repeats for repeat in range(repeats + 1)]
    return [range(*pair) for pair in itertools.pairwise(ends)]
