"""The one migration, from what a file of an earlier format holds to what today's would hold.

No other code knows of an earlier format. A new format adds its step here.
"""

import json
from dataclasses import asdict
from typing import Any

import numpy as np

from simband.arrays import Array
from simband.circuit.field import FINE_TOLERANCE
from simband.settings import described
from simband.solvers.gradient_scale import PAPERS_SLOPES, probed_scale
from simband.solvers.solver import Solver
from simband.store.heading import Claim, Heading
from simband.store.schema import SECTIONS
from simband.system import System

Record = dict[str, Any]
# What a file meant if it lacks the key, where that is not today's default.
_EARLIER_SOLVER = {"tolerance": FINE_TOLERANCE, "gradient": "raw"}
# Up to format 4, neural's network acted in this many last stages, and these values ruled before.
_NETWORK_STAGES = 12
_EXPLORING = {"log_gain": np.log(0.8), "log_damping": np.log(0.03), "momentum": 0.5, "balance": 1.0}


def upgrade(record: Record, version: int) -> None:
    """Change a file's `record` in place.

    It has the "configuration". That of a sweep also has its "methods", its definition as "sweep",
    and its "entries". That of a model has its "method", its "parameters" and a "step_factor".
    """
    if version >= 6:
        return
    configuration = record["configuration"]
    configuration["solver"] = _EARLIER_SOLVER | configuration["solver"]
    for name in SECTIONS.keys() & configuration.keys():
        settings = SECTIONS[name]()
        defaults = settings.described() if isinstance(settings, System) else described(settings)
        configuration[name] = _as_json(defaults) | configuration[name]
    if "sweep" in record:
        _upgrade_sweep(record)
    if "parameters" in record and version < 5:
        _upgrade_model(record)


def _upgrade_sweep(record: Record) -> None:
    missing: Record = {"cautions": [], "source": "", "source_hashes": {}}
    missing["curves"] = [[name] for name in record["methods"]]  # each method was a curve
    sweep = record["sweep"] = asdict(Heading(name="")) | missing | record["sweep"]
    sweep["claims"] = [asdict(Claim("")) | claim for claim in sweep["claims"]]
    shape = record["entries"]["model"].shape
    unknown = np.full(shape, "")
    entries = {"repeats": np.ones(shape, int), "start": unknown, "training": unknown}
    record["entries"] = entries | record["entries"]


def _upgrade_model(record: Record) -> None:
    parameters: dict[str, Array] = record["parameters"]
    if record["method"] == "phasor" and parameters:
        is_format_1 = "polishing" not in parameters  # which followed its schedule to the end
        parameters["plain"] = np.full_like(parameters["gain"], is_format_1)
        parameters.setdefault("polishing", np.zeros_like(parameters["gain"]))
    if record["method"] == "neural" and parameters:
        for name, value in _EXPLORING.items():
            parameters[name].flat[: max(0, parameters[name].size - _NETWORK_STAGES)] = value
        parameters["look_ahead"] = np.zeros_like(parameters["momentum"])
        parameters["network_stages"] = np.array(float(_NETWORK_STAGES))
    configuration = record["configuration"]
    if configuration["solver"]["gradient"] == "calibrated":
        # Calibration aimed at the slope that the paper's system has at random phases.
        record["step_factor"] = PAPERS_SLOPES["normalised"] / PAPERS_SLOPES["calibrated"]
        is_papers = {**configuration["system"], "phase_bits": None} == _as_json(
            System().described()
        )
        if is_papers and configuration["solver"]["goal"] == "sum-rate":  # it was probed there too
            solver = Solver(**configuration["solver"])
            record["step_factor"] *= probed_scale(System(), solver, "calibrated")


def _as_json(settings: Record) -> Record:
    return json.loads(json.dumps(settings))
