"""Coupling as one Touchstone network: the antennas, then a face, then the face one gap further.

scikit-rf's `Network` would try to unpickle the file first, so only its text parser is used.
"""

import io
import re
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from simband.circuit.arrays import Array, transposed
from simband.circuit.coupling import impedances
from simband.circuit.impedances import Impedances, loaded_admittance, scattering
from simband.circuit.system import System
from simband.circuit.table import CouplingTable, check_reciprocal
from simband.errors import InputError, SimbandWarning
from simband.machine import check_memory

_OPTION_LINE = re.compile(r"^[ \t]*#([^!\n]*)", re.MULTILINE)
_MOST_FREQUENCIES = 64  # for each band, in an export
_FACES_MAY_DIFFER = 0.05


def read_touchstone(path: Path, atoms: int, antennas: int) -> CouplingTable:
    frequencies, z = _read_impedances(path)
    ports, first = z.shape[-1], slice(antennas, antennas + atoms)
    if ports not in (antennas + atoms, antennas + 2 * atoms):
        raise InputError(
            f"{path}: wrong number of ports: it has {ports}, expected {antennas + 2 * atoms} "
            f"({antennas} antennas, then two faces of {atoms} atoms); "
            "set system.rows, system.columns and system.antennas to match"
        )
    # The table keeps one of each pair of blocks, so only here can the two be compared.
    for frequency, s in zip(frequencies, scattering(loaded_admittance(z, 50), 50), strict=True):
        check_reciprocal(s, frequency, str(path))
    z = (z + transposed(z)) / 2
    z_face, z_feed = z[:, first, first], z[:, first, :antennas]
    if ports == antennas + atoms:
        return CouplingTable(frequencies, z_face, None, z_feed, str(path))
    second = slice(first.stop, None)
    other_face = z[:, second, second]
    if np.linalg.norm(z_face - other_face) > _FACES_MAY_DIFFER * np.linalg.norm(z_face):
        warnings.warn(
            f"{path}: its two faces differ, and their mean is used; check that the ports run "
            "antennas, first face, second face",
            SimbandWarning,
            stacklevel=2,
        )
    z_gap = z[:, second, first]
    return CouplingTable(frequencies, (z_face + other_face) / 2, z_gap, z_feed, str(path))


def touchstone_text(system: System) -> str:
    """The system's coupling as S-parameters, in version 1 of the format."""
    skrf = _scikit_rf()
    if system.model == "cascade":
        raise InputError("system.model: the cascade has no coupling to export; use 'circuit'")
    parts, frequencies = [], []
    for band in sorted(system.bands, key=lambda band: band.frequency):
        count = min(band.subcarriers, _MOST_FREQUENCIES)
        frequencies.append(np.linspace(band.frequencies[0], band.frequencies[-1], count))
        parts.append(impedances(system, band, frequencies[-1]))
    coupling = Impedances(*map(np.concatenate, zip(*parts, strict=True)))
    antennas, z0 = system.antennas, system.impedance
    z = np.pad(coupling.gap_network, ((0, 0), (antennas, 0), (antennas, 0)))
    z[:, :antennas, :antennas] = z0 * np.eye(antennas)
    z[:, antennas : antennas + system.atoms, :antennas] = coupling.z_feed
    z[:, :antennas, antennas : antennas + system.atoms] = transposed(coupling.z_feed)
    network = skrf.Network(
        frequency=skrf.Frequency.from_f(np.concatenate(frequencies), unit="Hz"),
        s=scattering(loaded_admittance(z, z0), z0),
        z0=z0,
        name="coupling",
        comments=f" simband coupling. Ports: {antennas} antennas, "
        f"then two faces of {system.atoms} atoms.\n"
        " The antennas' own block and their coupling to the second face are placeholders.",
    )
    return str(network.write_touchstone(return_string=True, form="ri", skrf_comment=False))


def _read_impedances(path: Path) -> tuple[Array, Array]:
    skrf = _scikit_rf()
    from skrf.io.touchstone import Touchstone  # in version 1, `skrf.io` is Python's own io

    check_memory(12 * path.stat().st_size, f"{path}: reading it", "export fewer frequencies")
    try:
        text, kind = _labelled_as_scattering(_decoded(path.read_bytes()))
        parsed = Touchstone(_NamedText(text, path.name))
        frequencies, values, reference = parsed.f, parsed.s, parsed.z0
        if not (len(frequencies) and np.isfinite(values).all()):
            raise ValueError("it has no data, or holds NaN")
        if int(getattr(parsed, "frequency_nb", 0) or len(frequencies)) != len(frequencies):
            raise ValueError("it has not as many frequencies as it declares")
        is_normalised = str(parsed.version).startswith("1")
        if kind == "s":
            z = skrf.network.s2z(values, reference, s_def=parsed.s_def or "power")
        else:
            z = np.linalg.inv(values) if kind == "y" else values
            if is_normalised:
                z = z * np.sqrt(reference[:, :, None] * reference[:, None, :])
    except MemoryError:
        raise
    except Exception as error:  # the parser raises whatever its input provokes
        cause = " ".join(str(error).split())[:120]
        raise InputError(
            f"{path}: is not a valid Touchstone file ({cause}); "
            "export it again, and check that the number in its extension is its number of ports"
        ) from None
    above_dc = frequencies > 0  # sweeps often begin at 0 Hz, where no impedance matrix exists
    return frequencies[above_dc], z[above_dc]


def _decoded(data: bytes) -> str:
    is_utf16 = data.startswith((b"\xff\xfe", b"\xfe\xff"))
    text = data.decode("utf-16" if is_utf16 else "utf-8-sig", errors="replace")
    return re.sub(r"\r+\n|\r", "\n", text)


def _labelled_as_scattering(text: str) -> tuple[str, str]:
    """The text with an option line that says S, and the kind of parameter that it did say.

    So scikit-rf hands over the numbers as they stand. It would scale version 1's normalised Y
    by the reference impedance, not by its inverse, and it needs the options in one order.
    """
    match = _OPTION_LINE.search(text)
    if match is None:
        raise ValueError("it has no option line, such as '# GHz S MA R 50'")
    words = match[1].lower().split()

    def option(default: str, *others: str) -> str:
        return next((word for word in words if word in others), default)

    if option("", "g", "h"):
        raise ValueError("it holds hybrid parameters, not S, Y or Z")
    resistance = words[words.index("r") + 1] if "r" in words[:-1] else "50"
    line = f"# {option('ghz', 'hz', 'khz', 'mhz')} s {option('ma', 'ri', 'db')} r {resistance}"
    if unknown := set(words) - {*line.split(), "y", "z"}:
        raise ValueError(f"its option line has the unknown word '{unknown.pop()}'")
    return text[: match.start()] + line + text[match.end() :], option("s", "y", "z")


class _NamedText(io.StringIO):
    def __init__(self, text: str, name: str) -> None:
        super().__init__(text)
        self.name, self._reads_at_end = name, 0

    def readline(self, size: int = -1, /) -> str:  # type: ignore[override]
        line = super().readline(size)
        self._reads_at_end += not line
        if self._reads_at_end > 100:  # the parser waits for ever on a [Reference] cut short
            raise ValueError("it ends too early")
        return line


def _scikit_rf() -> Any:
    try:
        import skrf
    except ImportError:
        raise InputError(
            "Touchstone files need scikit-rf; install it with: pip install scikit-rf "
            "(simband's extra 'touchstone')"
        ) from None
    return skrf
