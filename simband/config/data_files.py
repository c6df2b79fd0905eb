"""The data files of one run. Each is read when it is first needed, and only once."""

import weakref
from collections.abc import Sequence
from contextlib import ExitStack
from functools import cache
from pathlib import Path

from simband.circuit.band import Band
from simband.circuit.cells.table import CellTable
from simband.circuit.coupling.table import CouplingTable
from simband.inputs.cells import load_cell
from simband.inputs.channels import ChannelFile, open_channels
from simband.inputs.coupling import load_coupling
from simband.store.model_file import read_model
from simband.system import System


class DataFiles:
    def __init__(self) -> None:
        self._load_coupling = cache(load_coupling)
        self._load_cell = cache(load_cell)
        self._trimmed = cache(lambda table, source, *served: table.trimmed(*served))
        self.once = cache(lambda read, *arguments: read(*arguments))
        self.model = cache(read_model)
        self._channel_files: dict[Path, list[ChannelFile]] = {}
        self._open = ExitStack()
        weakref.finalize(self, self._open.close)

    def __reduce__(self) -> tuple[type, tuple[()]]:
        """A copy in another process opens the files again."""
        return DataFiles, ()

    def coupling(
        self, path: Path, atoms: int, antennas: int, bands: Sequence[Band], reference: float
    ) -> CouplingTable:
        """With only the frequencies that the bands need, since it travels with each job."""
        table = self._load_coupling(path, atoms=atoms, antennas=antennas)
        return self._trimmed(table, path, tuple(bands), reference)

    def cell(self, path: Path, bands: Sequence[Band], reference: float) -> CellTable:
        return self._trimmed(self._load_cell(path), path, tuple(bands), reference)

    def channels(self, path: Path, system: System) -> ChannelFile:
        """It stays open for the run, and is read again batch by batch."""
        opened = self._channel_files.setdefault(path, [])
        if not any(file.serves(system) for file in opened):
            opened.append(self._open.enter_context(open_channels(path, system)))
        return next(file for file in opened if file.serves(system))
