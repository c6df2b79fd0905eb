"""Reading Touchstone files.

scikit-rf's `Network` would try to unpickle the file first, so only its text parser is used. Its
versions differ on comments and reference impedances, so it gets the numbers alone.
"""

import contextlib
import io
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from simband.arrays import Array, diagonal
from simband.errors import InputError, warn
from simband.inputs.arrays import naming
from simband.inputs.stored_array import reading
from simband.inputs.text import read_text
from simband.machine import check_memory

TOUCHSTONE_SUFFIX = re.compile(r"\.([syzgh]\d+p|ts|snp)", re.IGNORECASE)
_MOST_MEBIBYTES = 2**16
_LINES = re.MULTILINE | re.IGNORECASE
_OPTION_LINE = re.compile(r"^[ \t]*#(.*)", _LINES)
_INFORMATION = re.compile(r"^[ \t]*\[Begin Information\](?s:.*?)\[End Information\]", _LINES)
_NUMBERS = r"[-+.\d][-+.\de \t]*"
# HFSS writes 'Port[1] = Top:2', and CST 'Touchstone port 1 = CST MWS port 1 ("Zmax") mode 2'.
_PORT_NAME = re.compile(
    r"^[ \t]*![ \t]*(?:Port\[|Touchstone port )(\d+)\]?[ \t]*=(.+?)(?:mode[ \t]*\d.*)?$", _LINES
)
_PORT_IMPEDANCES = re.compile(
    rf"^[ \t]*![ \t]*Port Impedance[ \t]*({_NUMBERS}$(?:\n[ \t]*![ \t]*{_NUMBERS}$)*)", _LINES
)


@dataclass(frozen=True)
class Ports:
    """A network as its file gives it."""

    frequencies: Array
    kind: str  # "s", "y" or "z"; the last two in S and Ω
    values: Array  # [frequency, port, port]
    reference: Array  # [frequency, port] in Ω
    waves: str  # scikit-rf's name for the definition of S
    names: tuple[str, ...]  # the ports' names, if comments give them all

    def scattering(self) -> Array:
        """S at the file's own reference."""
        if self.kind == "s":
            return self.values
        return scikit_rf().network.z2s(self.impedances(), self.reference.copy())

    def impedances(self) -> Array:
        """NaN at a frequency that has none."""
        if self.kind == "z":
            return self.values
        z = np.full(self.values.shape, np.nan, complex)
        for row in np.flatnonzero(np.isfinite(self.values).all(axis=(1, 2))):
            values = self.values[row, None]
            reference = self.reference[row, None]
            with contextlib.suppress(np.linalg.LinAlgError):
                if self.kind == "y":
                    z[row] = np.linalg.inv(values)
                else:
                    z[row] = scikit_rf().network.s2z(values, reference.copy(), s_def=self.waves)
        return z


def read_touchstone(path: Path) -> Ports:
    scikit_rf()
    check_memory(12 * path.stat().st_size, f"{path}: reading it", "export fewer frequencies")
    fix = "export it again, and check that the number in its extension is its number of ports"
    text = read_text(path, _MOST_MEBIBYTES, "fewer frequencies")
    with naming(path), reading("is not a valid Touchstone file", fix):
        return _parsed(text, path)


def _parsed(whole: str, path: Path) -> Ports:
    from skrf.io.touchstone import Touchstone  # in version 1, `skrf.io` is Python's own io

    text = _INFORMATION.sub("", re.sub(r"!.*", "", whole))
    if re.search(r"\[Mixed-Mode Order\]", text, _LINES):
        raise InputError("has a [Mixed-Mode Order]; export it as single-ended ports")
    if re.search(r"\[Matrix Format\]\s*(upper|lower)", text, _LINES):
        # Half a matrix has no order, and with this one the parser mirrors the empty half.
        text = re.sub(r"\[Two-Port Data Order\].*", "", text, flags=_LINES)
        text = re.sub(r"(?=\[Matrix Format\])", "[Two-Port Data Order] 12_21\n", text, flags=_LINES)
    text, kind, resistances = _labelled_as_scattering(text)
    text = re.sub(r"^[ \t]+", "", text, flags=_LINES).lstrip()
    # Version 2 names its own number of ports, but scikit-rf 1 knows it only by this extension.
    is_version_2 = re.search(r"(?im)^\[version\]", text) and path.suffix.lower() == ".snp"
    parsed = Touchstone(_NamedText(text, f"{path.stem}.ts" if is_version_2 else path.name))
    frequencies = parsed.f
    values = parsed.s
    reference = np.array(parsed.z0, complex)
    if not (len(frequencies) and np.isfinite(values).any()):
        raise ValueError("it has no data")
    if int(getattr(parsed, "frequency_nb", 0) or len(frequencies)) != len(frequencies):
        raise ValueError("it has not as many frequencies as it declares")

    is_listed = re.search(r"\[Reference\]", text, _LINES)
    waves = "power"
    if len(resistances) not in (0, 1, values.shape[-1]):
        raise ValueError(f"its option line has {len(resistances)} reference impedances")
    if resistances and not is_listed:
        reference[:] = resistances
    if kind != "s":
        if str(parsed.version).startswith("1"):  # normalised, whatever the comments say
            scale = np.sqrt(reference[:, :, None] * reference[:, None, :])
            values = values * scale if kind == "z" else values / scale
    elif (commented := _port_impedances(whole, *reference.shape)) is not None:
        named = re.search(r"S-parameter uses the (power|pseudo|traveling) definition", whole)
        reference = commented
        waves = named[1] if named else "traveling"
    elif not is_listed and re.search(r"!.*not[ \t]+renormali[sz]ed", whole, _LINES):
        problem = "says that it is not renormalised, and gives no port impedances"
        if not resistances:
            raise InputError(f"{problem}; export it with them, or renormalised to 50 Ω")
        # By its folder, so that the files of a cell's many states give one warning.
        warn(f"{path.parent}: a file there {problem}; its stated reference is used")
    needs_reference = kind == "s" or str(parsed.version).startswith("1")
    if needs_reference and not reference[frequencies > 0].all():
        raise InputError(
            "has a reference of 0 Ω, which CST writes when it does not renormalise; export it "
            "renormalised to 50 Ω, or write the ports' true impedance after R"
        )
    above_dc = frequencies > 0  # sweeps often begin at 0 Hz, where no impedance matrix exists
    names = _port_names(whole, values.shape[-1])
    return Ports(frequencies[above_dc], kind, values[above_dc], reference[above_dc], waves, names)


def _port_names(text: str, ports: int) -> tuple[str, ...]:
    names = {int(number): name.strip() for number, name in _PORT_NAME.findall(text)}
    if sorted(names) != list(range(1, ports + 1)):
        return ()
    return tuple(names[number] for number in sorted(names))


def _port_impedances(text: str, frequencies: int, ports: int) -> Array | None:
    """What HFSS writes as a comment after each frequency: one for each port, or a matrix."""
    blocks = [block.replace("!", " ").split() for block in _PORT_IMPEDANCES.findall(text)]
    blocks = [block for block in blocks if len(block) > 1]  # one number is a remark
    if not blocks:
        return None
    if len(blocks) != frequencies or {*map(len, blocks)} not in ({2 * ports}, {2 * ports**2}):
        raise ValueError("its 'Port Impedance' comments do not cover each port and frequency")
    values = np.array(blocks, float).view(complex)
    return values if values.shape[1] == ports else diagonal(values.reshape(-1, ports, ports))


def _labelled_as_scattering(text: str) -> tuple[str, str, list[float]]:
    """The text with an option line that says S; the parameter and resistances that it did say.

    So scikit-rf hands over the numbers as they stand. It would scale version 1's normalised Y
    by the reference impedance, not by its inverse, and it needs the options in one order.
    """
    match = _OPTION_LINE.search(text)
    if match is None:
        raise ValueError("it has no option line, such as '# GHz S MA R 50'")
    given = re.search(rf"\br\s+({_NUMBERS})", match[1].lower())
    resistances = given[1].split() if given else []
    words = match[1].lower().split()

    def option(default: str, *others: str) -> str:
        return next((word for word in words if word in others), default)

    if option("", "g", "h"):
        raise ValueError("it holds hybrid parameters, not S, Y or Z")
    line = f"# {option('ghz', 'hz', 'khz', 'mhz')} s {option('ma', 'ri', 'db')} r 50"
    if unknown := set(words) - {*line.split(), *resistances, "y", "z"}:
        raise ValueError(f"its option line has the unknown word '{unknown.pop()}'")
    relabelled = text[: match.start()] + line + text[match.end() :]
    return relabelled, option("s", "y", "z"), [float(word) for word in resistances]


class _NamedText(io.StringIO):
    def __init__(self, text: str, name: str) -> None:
        super().__init__(text)
        self.name = name
        self._reads_at_end = 0

    def readline(self, size: int = -1, /) -> str:  # type: ignore[override]
        line = super().readline(size)
        self._reads_at_end += not line
        if self._reads_at_end > 100:  # the parser waits for ever on a [Reference] cut short
            raise ValueError("it ends too early")
        return line

    def close(self) -> None:
        """After an error the parser reads on, and a closed stream would hide the cause."""
        self.seek(0)


def scikit_rf() -> Any:
    try:
        import skrf
    except ImportError:
        raise InputError(
            "Touchstone files need scikit-rf; install it with: pip install scikit-rf "
            "(simband's extra 'touchstone')"
        ) from None
    if [int(part) for part in re.findall(r"\d+", skrf.__version__)[:2]] < [1, 5]:
        # An extra's bound does not bind what was installed by other means.
        raise InputError(
            f"scikit-rf {skrf.__version__} misreads some Touchstone files; "
            'upgrade it with: pip install "scikit-rf>=1.5"'
        )
    return skrf
