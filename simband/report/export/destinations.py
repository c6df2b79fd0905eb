"""Which stored files are exported, and under which names."""

import os
from collections.abc import Callable, Collection, Iterator, Sequence
from pathlib import Path

from simband.errors import InputError, warn
from simband.files.atomic import check_replaceable
from simband.files.replacing import replace_bytes
from simband.files.results import hdf5
from simband.files.results.folder import ResultsFolder
from simband.files.results.sweep_file import read_sweep
from simband.report.export.csv_tables import csv_files
from simband.report.export.matlab import mat_file
from simband.report.export.tex import tex_files
from simband.runs.outdated_results import warn_if_outdated

# Each gives its files' contents, by the ending that they add to the name.
FORMATS: dict[str, Callable[[Path, bool], dict[str, bytes]]] = {
    "csv": lambda path, maths: csv_files(path),
    "mat": lambda path, maths: {"": mat_file(path)},
    "tex": tex_files,
}


def export_results(
    files: Sequence[Path],
    figures: Sequence[str],
    results: Path,
    formats: Collection[str],
    folder: Path | None,
    file: Path | None,
    maths: bool = False,
) -> Iterator[Path]:
    """Export `files`, or else sweeps in `results`: to one `file`, a `folder`, or beside them."""
    stems = {path: (folder or path.parent) / path.stem for path in files}
    if figures or not files:
        store = ResultsFolder(results)
        contents = store.read_all()
        paths = store.sweep_files()
        stems |= {paths[name]: (folder or results) / name for name in contents.select(figures)}
        warn(*contents.problems.values())
    stems = dict({path.resolve(): (path, stem) for path, stem in stems.items()}.values())
    if file and len(stems) > 1:
        raise InputError(f"--out {file}: is one file, for {len(stems)} results; give a folder")

    exports: dict[str, tuple[Path, Path, bytes]] = {}
    for source, stem in _told_apart(stems).items():
        if hdf5.kind_of(source) == "sweep":
            home = source.parent if source in files else results  # an unfinished one lies deeper
            warn_if_outdated(home, source.stem, read_sweep(source))
        for name in (name for name in FORMATS if name in formats):
            for ending, data in FORMATS[name](source, maths).items():
                path = Path(f"{file.with_suffix('') if file else stem}{ending}.{name}")
                check_replaceable(path)
                first, *_ = exports.setdefault(_identity(path), (source, path, data))
                if first != source:
                    raise InputError(
                        f"{first} and {source} would both be exported as {path}; "
                        "export them one at a time, each with its own --out"
                    )
    for _, path, data in exports.values():
        replace_bytes(path, data)
        yield path


def _told_apart(stems: dict[Path, Path]) -> dict[Path, Path]:
    """Results of one name get before it the folders in which their paths differ."""
    told = {}
    for source, stem in stems.items():
        alike = [each for each in stems if _identity(stems[each]) == _identity(stem)]
        shared = os.path.commonpath([each.resolve().parent for each in alike])
        folders = source.resolve().parent.relative_to(shared).parts
        told[source] = stem.with_name("-".join([*folders, stem.name]))
    return told


def _identity(path: Path) -> str:
    return str(path.absolute()).casefold()  # as macOS and Windows see it
