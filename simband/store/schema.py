"""The fields of a result. The files, the exports and the xarray dataset all follow from here."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from simband.arrays import Array
from simband.objective.measures import MEASURES, OWN, RATE
from simband.solvers.solver import SearchSettings
from simband.system import System
from simband.training.recipe import Evaluation, Training

# The sections of a configuration, which every file stores.
SECTIONS = {
    "system": System,
    "solver": SearchSettings,
    "training": Training,
    "evaluation": Evaluation,
}


@dataclass(frozen=True)
class Field:
    """One array of a result."""

    axes: tuple[str, ...]
    unit: str
    dtype: type = float
    is_design: bool = False  # a solution has it, but a sweep does not, since it is large
    column: str = ""  # its name in a CSV file, if that is not its own


class Dataset(NamedTuple):
    """An array with its axes, as HDF5 and xarray hold it."""

    axes: tuple[str, ...]
    values: Array
    attributes: dict[str, str]  # "units" and "long_name"


_BY_ATOM = ("layer", "atom")
# For each sample. Before these axes come [sample], and in a sweep [method, point, sample].
FIELDS = {
    "rate": Field((), RATE),
    "evaluations": Field((), "", np.int64),
    "seconds": Field((), "s", column="seconds"),
    "seconds_alone": Field((), "s", column="seconds_alone"),
    "score": Field((), ""),
    "power": Field((), "W"),
    "feasible": Field((), "", np.int8),
    "weighted_rate": Field((), RATE),
    "efficiency": Field((), "Mbit/J"),
    "radiated_power": Field((), "W"),
    "gap_gain": Field((), ""),
    "first_copy": Field((), "", np.int64),
    "user_rates": Field(("user",), RATE, column="rate_mbit_s"),
    "distances": Field(("user",), "m", column="distance_m"),
    "azimuths": Field(("user",), "degrees", column="azimuth_deg"),
    "target_gain": Field(("target",), "dBi"),
    "band_rates": Field(("band",), RATE, column="rate_mbit_s"),
    "phases": Field(_BY_ATOM, "rad", is_design=True, column="phase_rad"),
    "states": Field(_BY_ATOM, "", np.int64, is_design=True, column="state"),
    "precoders": Field(("subcarrier", "antenna", "user"), "W^(1/2)", complex, is_design=True),
    "effective_channel": Field(("subcarrier", "user", "antenna"), "", complex, is_design=True),
    "currents": Field(("band", "atom", "antenna"), "", complex, is_design=True),
}
_OWN_MEASURE = Field((), "")

# What a sweep has once for each method and point, with all of its axes.
_BY_ENTRY = ("method", "point")
ENTRY_FIELDS = {
    "model": Field(_BY_ENTRY, "", str),
    "changes": Field(_BY_ENTRY, "", str),
    "bandwidth": Field(_BY_ENTRY, "Hz"),
    "repeats": Field(_BY_ENTRY, "", np.int64),
    "start": Field(_BY_ENTRY, "", str),
    "training": Field(_BY_ENTRY, "", str),
    "precoding": Field(_BY_ENTRY, "", str),
    "learned_parameters": Field(_BY_ENTRY, "", np.int64),
    "training_seconds": Field(_BY_ENTRY, "s"),
    "validation": Field((*_BY_ENTRY, "validation_channel"), ""),
    "convergence": Field((*_BY_ENTRY, "evaluation"), RATE, column="rate_mbit_s"),
}
TIMES = ("seconds", "seconds_alone", "training_seconds")  # which differ from run to run
# A file of the kind that has such a field is damaged without it.
REQUIRED_FIELDS = (
    "rate",
    "evaluations",
    "seconds",
    "phases",
    "precoders",
    "currents",
    "model",
    "changes",
)

# Beside these, each measure has a plot.
PLOTS_OF_ONE_POINT = ("cdf", "user-cdf", "convergence", "learning", "parameters")
COST_PLOTS = ("latency", "throughput", "parameter-count", "training-time")
OTHER_PLOTS = (
    *("gain", "evaluations", "time", "fairness", "rate-region", "band-rates", "heatmap"),
    *COST_PLOTS,
    *PLOTS_OF_ONE_POINT,
)
# A user's measure of one of these names could not be told from ours in a plot or an export.
TAKEN_NAMES = frozenset(("sample", "label", "frequency", "pattern")).union(
    FIELDS,
    ENTRY_FIELDS,
    MEASURES,
    set(OTHER_PLOTS) - set(COST_PLOTS),  # a measure may well be called "throughput", and then wins
    *(field.axes for field in (FIELDS | ENTRY_FIELDS).values()),
)


def field_of(name: str) -> Field:
    """The field of an array, which may be a user's measure, as "measures/outage"."""
    return _OWN_MEASURE if name.startswith(OWN) else FIELDS.get(name) or ENTRY_FIELDS[name]
