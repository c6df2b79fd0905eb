"""Sweep results in HDF5: all that the figures and the report are drawn from."""

import json
from contextlib import AbstractContextManager
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import numpy as np

from simband.circuit.arrays import Array
from simband.files import hdf5
from simband.files.claim import Claim

MEASURES = {"rate": "Mbit/s", "evaluations": "", "seconds": "s"}
_TEXTS = ("name", "group", "title", "description", "axis", "unit")


@dataclass(frozen=True)
class SweepResult:
    name: str
    group: str
    title: str
    description: str
    axis: str
    unit: str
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

    @property
    def point_labels(self) -> list[str]:
        return [p if isinstance(p, str) else f"{p:g}" for p in self.shown or self.points.tolist()]

    @property
    def finished(self) -> Array:
        """[method, point]."""
        return np.asarray(np.isfinite(self.rate).all(axis=-1))


def write_sweep(
    path: Path,
    result: SweepResult,
    fingerprint: str | None,
    lock: AbstractContextManager[Any] | None = None,
) -> None:
    with hdf5.new_file(path, "sweep", result.configuration, fingerprint, lock) as file:
        definition = {name: getattr(result, name) for name in (*_TEXTS, "shown", "vary", "plots")}
        definition["claims"] = [asdict(claim) for claim in result.claims]
        file.attrs["sweep"] = json.dumps(definition, ensure_ascii=False)
        hdf5.add_axis(file, "method", result.methods)
        hdf5.add_axis(file, "point", result.points, result.unit)
        if result.vary:
            file["point"].attrs["long_name"] = ", ".join(result.vary)
        hdf5.add_axis(file, "sample", np.arange(result.rate.shape[-1]))
        hdf5.add_array(file, "label", result.labels, ["method"])
        hdf5.add_array(file, "model", result.models, ["method", "point"])
        hdf5.add_array(file, "changes", result.changes, ["method", "point"])
        for name, units in MEASURES.items():
            hdf5.add_array(file, name, getattr(result, name), ["method", "point", "sample"], units)


def read_sweep(path: Path) -> SweepResult:
    with hdf5.open_file(path, ["sweep"]) as file:
        definition = json.loads(file.attrs["sweep"])
        measures: dict[str, Any] = {name: hdf5.read_array(file[name]) for name in MEASURES}
        result = SweepResult(
            **{name: definition[name] for name in _TEXTS},
            shown=tuple(definition["shown"]),
            vary=tuple(definition["vary"]),
            plots=tuple(definition["plots"]),
            claims=tuple(
                Claim(**{**claim, "beats": tuple(claim["beats"]), "at": tuple(claim["at"])})
                for claim in definition["claims"]
            ),
            configuration=hdf5.read_configuration(file),
            methods=tuple(hdf5.read_array(file["method"]).tolist()),
            labels=tuple(hdf5.read_array(file["label"]).tolist()),
            points=hdf5.read_array(file["point"]),
            models=hdf5.read_array(file["model"]),
            changes=hdf5.read_array(file["changes"]),
            **measures,
        )
        if result.rate.shape[:-1] != (len(result.methods), len(result.points)):
            raise ValueError("its rates do not match its axes")
        return result
