"""Configurations and sweeps from Python. The commands take the same path."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from simband.config import load
from simband.config.tree import Place
from simband.config.yaml_reader import read_python
from simband.errors import InputError, WrongType, recorded_warnings, warn
from simband.report.notes import sweep_cautions
from simband.report.results import Results, load_results
from simband.runs.sweeps import run_sweeps
from simband.runs.workers import Workers
from simband.solvers.solver import Solver

Source = str | os.PathLike[str] | Mapping[str, Any] | None


class Study:
    """A configuration, as the objects that `solve` and `train` take. `load_config` returns one.

    Attributes
    ----------
    system : System
    training : Training
    seed : int

    Examples
    --------
    >>> study = simband.load_config({"system": {"rows": 2, "columns": 2, "distance": "5 m"}})
    >>> channels = simband.draw_channels(study.system, 3, seed=study.seed)
    >>> simband.solve(study.system, study.solver("gd"), channels).rate.shape
    (3,)
    """

    def __init__(self, config: load.Config) -> None:
        self._config = config
        self.system = config.setup.system
        self.training = config.setup.training
        self.seed = config.setup.seed

    def solver(self, method: str | type[Solver]) -> Solver:
        """An untrained solver with the settings of the section `solver`, its goal among them.

        Parameters
        ----------
        method : str or subclass of Solver
            A built-in name, "file.py:Name", or your own class.
        """
        return self._config.solver(read_python(method, Place("method", is_option=True)))


def load_config(source: Source = None) -> Study:
    """Read a configuration, with its preset, its units and its data files.

    Parameters
    ----------
    source : path or mapping, optional
        A YAML file, or a mapping with all that such a file may hold. In place of "file.py:Name", a
        mapping may have the solver's class, the goal or the measure itself. By default it is
        `experiments.yaml` in the current folder, or else the built-in settings.

    Returns
    -------
    Study

    Raises
    ------
    InputError
        With the path of the key that cannot be used.

    Examples
    --------
    >>> study = simband.load_config({"preset": "grounded", "system": {"power": "20 dBm"}})
    >>> study.system.power, study.solver("mbdu").precoding
    (0.1, 'none')
    """
    with recorded_warnings(are_shown=True):
        return Study(_config_from(source))


def sweep(
    config: Source | Study = None,
    name: str | None = None,
    *,
    results: str | os.PathLike[str] = "results",
    workers: int | None = None,
    scheduler: str | None = None,
    worker_timeout: float = 30,
) -> Results:
    """Train and test every method at every point of a sweep, as `simband sweep` does.

    Each finished job is kept, so the same call resumes a run that was interrupted. A solver, goal
    or measure from a notebook's cell runs on the workers like any other.

    Parameters
    ----------
    config : path, mapping or Study, optional
        As for `load_config`.
    name : str, optional
        One of your sweeps, or a built-in one. It may be left out if you have only one.
    results : path
        The folder in which NAME.h5, the models and the finished jobs are stored.
    workers : int, optional
        The number of processes. By default there is one for each core.
    scheduler : str, optional
        The address of a Dask scheduler, whose workers then run the jobs.
    worker_timeout : float
        The minutes to wait once all of the scheduler's workers have gone.

    Returns
    -------
    Results
        The same as `load_results` gives for the stored file.

    Examples
    --------
    >>> mine = {"vary": "system.power", "values": ["20 dBm", "30 dBm"], "methods": ["random"]}
    >>> small = {"system": {"rows": 2, "columns": 2}, "evaluation": {"channels": 4}}
    >>> simband.sweep({**small, "sweeps": {"mine": mine}}, "mine", workers=1)["rate"].shape
    (1, 2, 4)
    """
    with recorded_warnings(are_shown=True):
        loaded = config._config if isinstance(config, Study) else _config_from(config)
        try:
            chosen = loaded.select([str(name)] if name else [])
        except InputError as error:
            raise InputError(str(error).replace("--figure:", "name:")) from None
        if len(chosen) > 1:
            names = ", ".join(each.name for each in chosen)
            raise InputError(f"name: one call runs one sweep; give one of: {names}")
        where = Workers(workers, scheduler, worker_timeout)
        (swept,) = run_sweeps(loaded, chosen, Path(results), where)
        warn(*(f"{swept.result.name}: {each}" for each in sweep_cautions(swept.result)))
        return load_results(swept.path)


def _config_from(source: Source) -> load.Config:
    if isinstance(source, str | os.PathLike):
        return load.load_config(Path(source))
    if not isinstance(source, Mapping | None):
        raise WrongType(f"a configuration is a path or a mapping, not a {type(source).__name__}")
    return load.load_config(source)
