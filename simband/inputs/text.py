"""From a file's bytes to its text, whichever editor saved it."""

import re
from pathlib import Path

from charset_normalizer import from_bytes

from simband.errors import InputError

# Left to choose among all code pages, the library garbles short Western texts.
_ENCODINGS = ["utf_8", "utf_16", "utf_16_le", "utf_16_be", "utf_32", "cp1252", "latin_1"]
# Stray byte-order marks, DOS's end of file, and spaces that only look like spaces.
_INVISIBLE = {0xFEFF: None, 0x200B: None, 0x1A: None, 0xA0: " ", 0x202F: " ", 0x2009: " "}


def read_text(path: Path, mebibytes: int = 1, wanted: str = "a YAML configuration") -> str:
    try:
        with path.open("rb") as file:
            data = file.read(min(mebibytes * 2**20, path.stat().st_size or 2**20) + 1)
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}); check the path") from None
    if len(data) > mebibytes * 2**20:
        raise InputError(f"{path}: is over the limit of {mebibytes} MiB; give {wanted}")
    match = from_bytes(
        data, cp_isolation=_ENCODINGS, threshold=1, preemptive_behaviour=False
    ).best()
    if match is None:
        raise InputError(f"{path}: is not text, or is cut short; save it as UTF-8")
    return re.sub(r"\r+\n|\r", "\n", str(match)).translate(_INVISIBLE)
