"""From a file's bytes to its text, whichever editor saved it."""

import codecs
import re
from pathlib import Path

from simband.errors import InputError, warn

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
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
    try:
        text = _decode(data, path)
    except UnicodeDecodeError:
        raise InputError(f"{path}: is not text, or is cut short; save it as UTF-8") from None
    return re.sub(r"\r+\n|\r", "\n", text).translate(_INVISIBLE)


def _decode(data: bytes, path: Path) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return data.decode(encoding)
    if data.count(0) > len(data) // 4:
        return data.decode("utf-16-le" if data[1::2].count(0) > data[::2].count(0) else "utf-16-be")
    try:
        return data.decode("utf-8")
    except UnicodeDecodeError:
        text = data.decode("cp1252", errors="replace")
    # The code page is a guess, which matters only outside comments.
    for number, line in enumerate(text.splitlines(), 1):
        if not re.split(r"(?:^|\s)#", line)[0].translate(_INVISIBLE).isascii():
            warn(
                f"{path}, line {number}: not UTF-8, so read as Windows-1252: '{line.strip()}'; "
                "if that looks wrong, save the file as UTF-8"
            )
            break
    return text
