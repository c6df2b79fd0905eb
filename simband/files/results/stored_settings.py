"""The settings in a stored file, which an earlier or a later version may have written."""

from typing import Any

from simband.circuit.band import Band
from simband.errors import SettingError
from simband.files.results.hdf5 import StoredFile
from simband.settings import Choice, earlier_values, optional_names, rules_of
from simband.solvers.solver import Solver
from simband.system import System
from simband.training.recipe import Evaluation, Training

SECTIONS = {"system": System, "solver": Solver, "training": Training, "evaluation": Evaluation}
_WITHOUT_RULES = {"system": ("bands", "coupling")}


def read_configuration(file: StoredFile) -> dict[str, Any]:
    """The settings in today's keys: one that the file predates has the value that it then had."""
    configuration: dict[str, Any] = file.record("configuration")
    file.check_keys(configuration, ("seed", "system", "solver"), (*SECTIONS, "fading", "repeat"))
    for name in SECTIONS.keys() & configuration.keys():
        _complete(file, configuration[name], SECTIONS[name], name)
    for band in configuration["system"]["bands"]:
        _complete(file, band, Band, "system.bands")
    return configuration


def _complete(file: StoredFile, found: dict[str, Any], section: Any, name: str) -> None:
    rules = rules_of(section)
    optional = optional_names(section)
    added = earlier_values(section)
    required = [key for key in (*rules, *_WITHOUT_RULES.get(name, ())) if key not in added]
    file.check_keys(found, required, list(added), f"{name}.")
    for key, was in added.items():
        found.setdefault(key, was)
    for key, rule in rules.items():
        try:
            if found[key] is not None or key not in optional:
                rule.checked(f"{name}.{key}", found[key])
        except SettingError as error:
            if isinstance(rule, Choice):
                file.refuse_as_newer(f"{name}.{key}: {found[key]}")
            file.refuse_as_damaged(str(error))
