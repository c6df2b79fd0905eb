"""From a file's bytes to its text, whichever editor saved it."""

import re
from pathlib import Path

from charset_normalizer import CharsetMatch, from_bytes

from simband.errors import InputError, warn

# Left to choose among all code pages, the library garbles short Western texts.
_ENCODINGS = ["utf_8", "utf_16", "utf_16_le", "utf_16_be", "utf_32", "cp1252", "latin_1"]
# Stray byte-order marks, DOS's end of file, and spaces that only look like spaces.
_INVISIBLE = {0xFEFF: None, 0x200B: None, 0x1A: None, 0xA0: " ", 0x202F: " ", 0x2009: " "}
_INVISIBLE |= dict.fromkeys(range(0x80, 0xA0), "\ufffd")  # bytes of another code page


def read_text(path: Path, mebibytes: int = 1, wanted: str = "a YAML configuration") -> str:
    try:
        with path.open("rb") as file:
            data = file.read(min(mebibytes * 2**20, path.stat().st_size or 2**20) + 1)
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}); check the path") from None
    if len(data) > mebibytes * 2**20:
        raise InputError(f"{path}: is over the limit of {mebibytes} MiB; give {wanted}")
    readings = from_bytes(data, cp_isolation=_ENCODINGS, threshold=10, preemptive_behaviour=False)
    if (reading := min(readings, key=_unlikeliness, default=None)) is None:
        raise InputError(f"{path}: is not text, or is cut short; save it as UTF-8")
    text = re.sub(r"\r+\n|\r", "\n", str(reading)).translate(_INVISIBLE)
    is_guessed = not any(each.startswith("utf") for each in reading.could_be_from_charset)
    if is_guessed and (doubt := re.search(r"(?m)^[^#!\n]*[^\0-\x7f].*", text)):
        number = text.count("\n", 0, doubt.start()) + 1
        warn(
            f"{path}, line {number}: not UTF-8, so read as Windows-1252: '{doubt[0].strip()}'; "
            "if that looks wrong, save the file as UTF-8"
        )
    return text


def _unlikeliness(reading: CharsetMatch) -> tuple[bool, ...]:
    """The library ranks by language, and would read the UTF-8 of "−10 dB" as French."""
    encodings = reading.could_be_from_charset
    return "\0" in str(reading), "utf_8" not in encodings, not {"cp1252", "latin_1"} & {*encodings}
