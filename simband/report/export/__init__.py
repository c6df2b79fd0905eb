"""`simband export`: which stored files become CSV, MATLAB or TeX files, and under which names."""

import os
from collections.abc import Collection, Iterator, Sequence
from pathlib import Path

from simband.errors import InputError, warn
from simband.files.replacing import check_replaceable, replace_bytes
from simband.files.results.folder import FolderContents, read_stored
from simband.files.results.model_file import StoredModel
from simband.files.results.solution_file import StoredSolution
from simband.report.export.csv_tables import csv_files
from simband.report.export.matlab import mat_file
from simband.report.export.tex import tex_files
from simband.runs.outdated_results import warn_if_outdated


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
        contents = FolderContents(results)
        for name in contents.select(figures):
            stems[contents.paths[name]] = (folder or results) / name
        warn(*contents.problems.values())
    stems = dict({path.resolve(): (path, stem) for path, stem in stems.items()}.values())
    if file and len(stems) > 1:
        raise InputError(f"--out {file}: is one file, for {len(stems)} results; give a folder")

    exports: dict[str, tuple[Path, Path, bytes]] = {}
    for source, stem in _told_apart(stems).items():
        home = source.parent if source in files else results  # an unfinished one lies deeper
        for ending, data in _exported(source, home, formats, maths):
            path = Path(f"{file.with_suffix('') if file else stem}{ending}")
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


def _exported(
    source: Path, home: Path, formats: Collection[str], maths: bool
) -> Iterator[tuple[str, bytes]]:
    """The contents of each file, with the ending of its name."""
    stored = read_stored(source)
    if not isinstance(stored, StoredModel | StoredSolution):
        warn_if_outdated(home, source.stem, stored)
    if "csv" in formats:
        yield from csv_files(stored)
    if "mat" in formats:
        yield ".mat", mat_file(source)
    if "tex" in formats:
        if isinstance(stored, StoredModel):
            raise InputError(f"{source}: a model has no table of rates; export it as csv or mat")
        yield from tex_files(stored, maths)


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
