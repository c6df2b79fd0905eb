"""The layout of a results folder, and the finished jobs in it from which a run resumes."""

import contextlib
import io
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from simband.arrays import Array
from simband.errors import InputError, RunError, suggestion, warn
from simband.store import hdf5
from simband.store.model_file import StoredModel, read_model, write_model
from simband.store.replacing import atomic_file, check_inside, discard, prepare_folder, write_bytes
from simband.store.solution_file import read_solution
from simband.store.sweep_file import SweepResult, read_sweep, write_sweep

MODELS = "models"
_RESUME = ".resume"
_Job = TypeVar("_Job")


def read_stored(path: Path, sample: int | None = None) -> SweepResult | StoredModel:
    """Whatever the file holds. Of a solution, a single `sample` may be asked for."""
    kind = hdf5.kind_of(path)
    if kind == "solution":
        return read_solution(path, sample)
    return read_sweep(path) if kind == "sweep" else read_model(path)


def is_model(path: Path) -> bool:
    """Other programs write a model.h5 too."""
    try:
        return hdf5.kind_of(path) == "model"
    except InputError:
        return False


class FolderContents:
    """What a results folder holds, by the files' names."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        # A sweep's finished file comes last, and so wins over its unfinished one.
        found = [*sorted((folder / _RESUME).glob("*.h5")), *sorted(folder.glob("*.h5"))]
        self.paths = {path.stem: path for path in found if not path.name.startswith(".")}
        self.sweeps: dict[str, SweepResult] = {}
        self.others: list[Path] = []  # solutions and models
        self.problems: dict[str, str] = {}
        self._groups: dict[str, str] = {}  # of the sweeps that were set aside
        for name, path in self.paths.items():
            try:
                if hdf5.kind_of(path) == "sweep":
                    self.sweeps[name] = read_sweep(path)
                else:
                    self.others.append(path)
            except InputError as error:
                if path.exists():  # else its run has just finished
                    self.problems[name] = str(error)

    def set_aside(self, name: str, problem: str) -> None:
        """From now on, this sweep counts as one that cannot be read."""
        self._groups[name] = self.sweeps.pop(name).group
        self.problems[name] = problem

    def select(self, figures: Sequence[str]) -> dict[str, SweepResult]:
        """Sweeps by name or group, in any letter case; all of them by default."""
        if not (self.sweeps or self.others or self.problems):
            raise InputError(
                f"{self.folder}: holds no results yet; run 'simband sweep' first, or name a file, "
                "as in 'simband plot solution.h5'"
            )
        for name, problem in self.problems.items():
            names = (
                {name.lower(), self._groups[name], "all"}
                if name in self._groups
                else {name.lower()}
            )
            if names.intersection(map(str.lower, figures)):
                raise InputError(problem)
        if not figures:
            return self.sweeps
        groups = {name: result.group for name, result in self.sweeps.items()}
        chosen = select_names(figures, groups, f"{self.folder} has no results for")
        return {name: self.sweeps[name] for name in chosen}

    def report_problems(self, figures: Sequence[str]) -> None:
        """One bad file does not hold the others back. If all were asked for, it is an error."""
        if self.problems and not figures:
            raise InputError("; ".join(self.problems.values()))
        warn(*self.problems.values())


def select_names(figures: Sequence[str], groups: dict[str, str], missing: str) -> list[str]:
    """The names among `groups` that `--figure` asks for."""
    chosen: list[str] = []
    for figure in figures:
        wanted = figure.strip().lower()
        in_group = [name for name, group in groups.items() if wanted in ("all", group or "all")]
        matches = [name for name in groups if name.lower() == wanted] or in_group
        if not matches:
            known = [*groups, *filter(None, groups.values())] or ["all"]
            raise InputError(f"--figure: {missing} '{figure}'; {suggestion(figure, known)}")
        chosen += matches
    return list(dict.fromkeys(chosen))


class ResultsFolder:
    """Where a run stores its work."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self._resume = folder / _RESUME
        self.lock = self._resume / "lock"  # held from the look at a result until it is replaced

    def prepare(self) -> None:
        for folder in self.folder, self.folder / MODELS, self._resume, self._resume / "jobs":
            check_inside(folder, self.folder)
            prepare_folder(folder)
        for path in (*self._resume.iterdir(), *(self._resume / "jobs").iterdir()):
            if path.is_symlink():
                check_inside(path, self.folder)
        if not (self._resume / ".gitignore").exists():
            write_bytes(self._resume / ".gitignore", b"*\n")

    def sweep_path(self, name: str) -> Path:
        return self.folder / f"{name}.h5"

    def write_snapshot(self, result: SweepResult) -> None:
        """The points so far. They only serve `plot`, so no run waits or fails for them."""
        with contextlib.suppress(InputError, RunError):
            write_sweep(atomic_file(self._resume / f"{result.name}.h5", retry=False), result)

    def discard_snapshot(self, name: str) -> None:
        discard(self._resume / f"{name}.h5")

    def recall_model(self, key: str) -> StoredModel | None:
        return _recalled(self._job_path(key, ".h5"), read_model)

    def remember_model(self, key: str, model: StoredModel) -> None:
        write_model(atomic_file(self._job_path(key, ".h5")), model)

    def recall_arrays(self, key: str) -> dict[str, Array] | None:
        def read(path: Path) -> dict[str, Array]:
            with np.load(io.BytesIO(path.read_bytes()), allow_pickle=False) as stored:
                arrays = dict(stored)
            if arrays.pop("key") != key:
                raise KeyError(key)
            return arrays

        return _recalled(self._job_path(key, ".npz"), read)

    def remember_arrays(self, key: str, arrays: dict[str, Any]) -> None:
        buffer = io.BytesIO()
        np.savez(buffer, key=key, **arrays)
        write_bytes(self._job_path(key, ".npz"), buffer.getvalue())

    def _job_path(self, key: str, suffix: str) -> Path:
        return self._resume / "jobs" / f"{key[:32]}{suffix}"


def _recalled(path: Path, read: Callable[[Path], _Job]) -> _Job | None:
    try:
        return read(path) if path.exists() else None
    except Exception:  # whatever is wrong with it, it can be computed again
        warn(f"{path}: is damaged, so it is computed again")
        return None
