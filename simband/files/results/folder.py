"""The layout of a results folder, and the finished jobs in it from which a run resumes."""

import contextlib
import io
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from simband.arrays import Array
from simband.errors import InputError, RunError, suggestion, warn
from simband.files.atomic import atomic_file, discard, prepare_folder, write_bytes
from simband.files.results import hdf5
from simband.files.results.model_file import StoredModel, read_model, write_model
from simband.files.results.sweep_file import SweepResult, read_sweep, write_sweep

MODELS = "models"


@dataclass(frozen=True)
class FolderContents:
    """What a results folder holds, by the files' names."""

    folder: Path
    sweeps: dict[str, SweepResult]
    others: list[Path]  # solutions and models
    problems: dict[str, str]

    def select(self, figures: Sequence[str]) -> dict[str, SweepResult]:
        """Sweeps by name or group, in any letter case; all of them by default."""
        if not (self.sweeps or self.others or self.problems):
            raise InputError(
                f"{self.folder}: holds no results yet; run 'simband sweep' first, or name a file, "
                "as in 'simband plot solution.h5'"
            )
        for name, problem in self.problems.items():
            if name.lower() in map(str.lower, figures):
                raise InputError(problem)
        if not figures:
            return self.sweeps
        groups = {name: result.group for name, result in self.sweeps.items()}
        chosen = select_names(figures, groups, f"{self.folder} has no results for")
        return {name: self.sweeps[name] for name in chosen}


def select_names(figures: Sequence[str], groups: dict[str, str], missing: str) -> list[str]:
    """The names among `groups` that `--figure` asks for."""
    chosen: list[str] = []
    for figure in figures:
        wanted = figure.strip().lower()
        matches = [name for name in groups if name.lower() == wanted] or [
            name for name, group in groups.items() if wanted in ("all", group or "all")
        ]
        if not matches:
            known = [*groups, *filter(None, groups.values())] or ["all"]
            raise InputError(f"--figure: {missing} '{figure}'; {suggestion(figure, known)}")
        chosen += matches
    return list(dict.fromkeys(chosen))


class ResultsFolder:
    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self._resume = folder / ".resume"

    def prepare(self) -> None:
        for folder in self.folder, self.folder / MODELS, self._resume, self._resume / "jobs":
            prepare_folder(folder)
        if not (self._resume / ".gitignore").exists():
            write_bytes(self._resume / ".gitignore", b"*\n")

    def sweep_path(self, name: str) -> Path:
        return self.folder / f"{name}.h5"

    def unfinished_path(self, name: str) -> Path:
        """The points of a sweep that is still running, or was stopped."""
        return self._resume / f"{name}.h5"

    def write_snapshot(self, result: SweepResult) -> None:
        """It only serves `plot`, and the next follows soon, so no run waits or fails for it."""
        with contextlib.suppress(InputError, RunError):
            write_sweep(atomic_file(self.unfinished_path(result.name), retry=False), result)

    def discard_snapshot(self, name: str) -> None:
        discard(self.unfinished_path(name))

    def sweep_files(self) -> dict[str, Path]:
        """Each sweep's file by name: the finished one where there is one."""
        paths = [*sorted(self._resume.glob("*.h5")), *sorted(self.folder.glob("*.h5"))]
        return {path.stem: path for path in paths if not path.name.startswith(".")}

    def read_all(self) -> FolderContents:
        contents = FolderContents(self.folder, {}, [], {})
        for name, path in self.sweep_files().items():
            try:
                if hdf5.kind_of(path) == "sweep":
                    contents.sweeps[name] = read_sweep(path)
                else:
                    contents.others.append(path)
            except InputError as error:
                if path.exists():  # else its run has just finished
                    contents.problems[name] = str(error)
        return contents

    @property
    def lock(self) -> Path:
        """Held from the look at an earlier result until it is replaced."""
        return self._resume / "lock"

    def recall_model(self, key: str) -> StoredModel | None:
        path = self._job_path(key, ".h5")
        try:
            return read_model(path) if path.exists() else None
        except InputError:
            _warn_of_damage(path)
            return None

    def remember_model(self, key: str, model: StoredModel) -> None:
        write_model(atomic_file(self._job_path(key, ".h5")), model)

    def recall_arrays(self, key: str) -> dict[str, Array] | None:
        path = self._job_path(key, ".npz")
        if not path.exists():
            return None
        try:
            with np.load(io.BytesIO(path.read_bytes()), allow_pickle=False) as stored:
                arrays = dict(stored)
            if arrays.pop("key") != key:
                raise KeyError(key)
        except Exception:  # whatever is wrong with it, it can be computed again
            _warn_of_damage(path)
            return None
        return arrays

    def remember_arrays(self, key: str, arrays: dict[str, Any]) -> None:
        buffer = io.BytesIO()
        np.savez(buffer, key=key, **arrays)
        write_bytes(self._job_path(key, ".npz"), buffer.getvalue())

    def _job_path(self, key: str, suffix: str) -> Path:
        return self._resume / "jobs" / f"{key[:32]}{suffix}"


def _warn_of_damage(path: Path) -> None:
    warn(f"{path}: is damaged, so it is computed again")
