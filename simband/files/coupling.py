"""The user's own coupling."""

import re
from functools import lru_cache
from pathlib import Path

from simband.circuit.arrays import Array
from simband.circuit.table import CouplingTable
from simband.errors import InputError
from simband.files.arrays import fitted_shape, naming, open_arrays
from simband.files.touchstone import read_touchstone
from simband.link.channels import checked_array

TOUCHSTONE_SUFFIX = re.compile(r"\.([syzgh]\d+p|ts|snp)", re.IGNORECASE)


def load_coupling(path: str | Path, *, atoms: int, antennas: int) -> CouplingTable:
    """Read the coupling of `atoms` in a layer and `antennas` from an array or Touchstone file."""
    path = Path(path)
    try:
        status = path.stat()
    except OSError as error:
        raise InputError(
            f"{path}: cannot be read ({error.strerror}); "
            "a path in a configuration starts from that file's folder"
        ) from None
    return _load(path, atoms, antennas, (status.st_ino, status.st_ctime_ns, status.st_size))


@lru_cache(maxsize=4)  # each point of a sweep asks again
def _load(path: Path, atoms: int, antennas: int, version: tuple[int, ...]) -> CouplingTable:
    if TOUCHSTONE_SUFFIX.fullmatch(path.suffix):
        return read_touchstone(path, atoms, antennas)
    with naming(path), open_arrays(path, ["frequencies", "z_face", "z_feed"], ["z_gap"]) as arrays:
        frequencies = checked_array("frequencies", arrays["frequencies"].read(), float).ravel()

        def block(name: str, columns: int) -> Array:
            expected = (len(frequencies), atoms, columns)
            if fitted_shape(arrays[name].shape, expected[1:]) != expected:
                raise InputError(
                    f"'{name}' has shape {arrays[name].shape}, expected {expected} as [frequency, "
                    "port, port]; reorder its axes, or set system.rows, system.columns and "
                    "system.antennas to match its number of ports"
                )
            return checked_array(name, arrays[name].read(), complex).reshape(expected)

        z_face, z_feed = block("z_face", atoms), block("z_feed", antennas)
        z_gap = block("z_gap", atoms) if "z_gap" in arrays else None
    return CouplingTable(frequencies, z_face, z_gap, z_feed, str(path))
