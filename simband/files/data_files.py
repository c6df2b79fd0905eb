"""The data files of one run. Each is read when it is first needed, and only once."""

from collections.abc import Sequence
from functools import cache
from pathlib import Path

from simband.circuit.band import Band
from simband.circuit.table import CouplingTable
from simband.files.coupling import load_coupling


class DataFiles:
    def __init__(self) -> None:
        self._load_coupling = cache(load_coupling)
        self._trimmed = cache(lambda table, source, bands: table.trimmed(bands))

    def coupling(
        self, path: Path, atoms: int, antennas: int, bands: Sequence[Band]
    ) -> CouplingTable:
        """With only the frequencies that the bands need, since it travels with each job."""
        table = self._load_coupling(path, atoms=atoms, antennas=antennas)
        return self._trimmed(table, path, tuple(bands))
