"""`simband export`: the system's coupling as a Touchstone file."""

from pathlib import Path

from simband.config.load import Config
from simband.errors import InputError
from simband.files.coupling import touchstone_text
from simband.files.replacing import replace_bytes
from simband.runs.vetting import vet


def export_coupling(config: Config, folder: Path | None, file: Path | None) -> Path:
    setup = config.setup
    vet(setup, setup.solver)
    suffix = f".s{setup.system.antennas + 2 * setup.system.atoms}p"
    if file and file.suffix.lower() != suffix:
        raise InputError(f"--out {file}: the extension tells the number of ports; use {suffix}")
    path = file or (folder or Path()) / f"coupling{suffix}"
    replace_bytes(path, touchstone_text(setup.system).encode())
    return path
