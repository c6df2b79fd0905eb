"""`simband export`: which stored files become CSV, MATLAB or TeX files, and under which names."""

import os
from collections.abc import Collection, Iterator, Sequence
from pathlib import Path

from simband.errors import InputError, warn
from simband.report.export import csv_tables, matlab, tex
from simband.report.notes import entry_notes, unfinished_cautions
from simband.store.folder import FolderContents, read_stored
from simband.store.model_file import StoredModel
from simband.store.replacing import Output, write_all

_MARKS = {".csv": csv_tables.MARK, ".mat": matlab.MARK, ".tex": tex.MARK}


def export_results(
    files: Sequence[Path],
    figures: Sequence[str],
    contents: FolderContents | None,
    formats: Collection[str],
    folder: Path | None,
    file: Path | None,
    maths: bool = False,
) -> Iterator[Path]:
    """Export `files`, and sweeps among `contents`: to one `file`, a `folder`, or beside them."""
    stems = {path: (folder or path.parent) / path.stem for path in files}
    if contents:
        for name in contents.select(figures):
            stems[contents.paths[name]] = (folder or contents.folder) / name
    stems = dict({path.resolve(): (path, stem) for path, stem in stems.items()}.values())
    if file and len(stems) > 1:
        raise InputError(f"--out {file}: is one file, for {len(stems)} results; give a folder")

    exports: dict[str, tuple[Path, Output]] = {}
    for source, stem in _told_apart(stems).items():
        for ending, data in _exported(source, formats, maths):
            path = Path(f"{file.with_suffix('') if file else stem}{ending}")
            output = Output(path, data, _MARKS[path.suffix], is_named=path == file)
            first, _ = exports.setdefault(_identity(path), (source, output))
            if first != source:
                raise InputError(
                    f"{first} and {source} would both be exported as {path}; "
                    "export them one at a time, each with its own --out"
                )
    outputs = [output for _, output in exports.values()]
    write_all(outputs)
    yield from (output.path for output in outputs)
    if contents:
        contents.report_problems(figures)


def _exported(source: Path, formats: Collection[str], maths: bool) -> Iterator[tuple[str, bytes]]:
    """The contents of each file, with the ending of its name."""
    stored = read_stored(source)
    notes = None
    if not isinstance(stored, StoredModel):
        warn(*unfinished_cautions(stored))
        notes = entry_notes(stored)
    if "csv" in formats:
        yield from csv_tables.csv_files(stored)
    if "mat" in formats:
        yield ".mat", matlab.mat_file(source, notes)
    if "tex" in formats:
        if isinstance(stored, StoredModel):
            raise InputError(f"{source}: a model has no table of rates; export it as csv or mat")
        yield from tex.tex_files(stored, maths)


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
