"""A text file's tables: one in a CSV file, and one for each run in an export from CST."""

import csv
import re
from collections import Counter
from dataclasses import dataclass, field
from pathlib import Path

from simband.errors import InputError
from simband.files.inputs.cells.headers import VALUES, Column, column_of, missing
from simband.files.inputs.cells.parameters import PARAMETER
from simband.files.inputs.text import read_text

_COMMENT = ("#", "!", "%", "//")
_FREQUENCY = re.compile(r"freq|(?<![a-z])f(?![a-z])", re.IGNORECASE)
_MARKER = re.compile(r"END|BEGIN \w+|-{3,}")  # from a network analyser, or CST's rule
_NUMBER = re.compile(r"\s*'?[-+\u2212]?[\d.,]+(e[-+]?\d+)?\s*", re.IGNORECASE)


@dataclass
class Block:
    headers: list[str]
    columns: list[Column]
    delimiter: str
    is_comment: bool
    settings: str = ""  # CST's list of parameters
    position: str = ""  # among CST's blocks with the same header
    rows: dict[int, list[str]] = field(default_factory=dict)  # by line
    has_numbers: bool = False

    @property
    def is_whole(self) -> bool:
        """It names all that a cell needs, so the file has no other table."""
        roles = {column.role for column in self.columns}
        return "state" in roles and not missing(roles)

    def gives_way_to(self, later: "Block") -> bool:
        """A title or a comment may name the columns too."""
        if self.is_whole:
            return later.is_whole and not self.has_numbers
        return later.is_whole or self.is_comment or not (later.is_comment and self.is_header)

    @property
    def is_header(self) -> bool:
        return self.has_numbers or not missing({column.role for column in self.columns})


def read_blocks(path: Path) -> list[Block]:
    blocks: list[Block] = []
    settings, seen = "", Counter[str]()
    for number, line in enumerate(read_text(path, 256, "fewer frequencies").split("\n"), 1):
        if listed := re.match(r"\W*Parameters\s*=\s*\{(.*)\}", line):
            settings = listed[1]
        elif (block := _header(line)) and (not blocks or blocks[-1].gives_way_to(block)):
            seen[line] += 1
            block.settings = settings
            block.position = str(seen[line]) if block.is_comment else ""
            blocks = [block] if block.is_whole else [*blocks, block]
        elif blocks:
            row = _cells(line, blocks[-1].delimiter)
            text = "".join(row).strip()
            is_repeat = block and block.headers == blocks[-1].headers
            is_remark = row and row[0].lstrip().startswith(_COMMENT)
            if text and not (is_repeat or is_remark or _MARKER.fullmatch(text)):
                blocks[-1].rows[number] = row
                blocks[-1].has_numbers |= sum(bool(_NUMBER.fullmatch(cell)) for cell in row) > 1
    blocks = [block for block in blocks if block.has_numbers] or blocks[-1:]
    for block in blocks:
        _settle(block, path)
    return blocks


def _header(line: str) -> Block | None:
    if not _FREQUENCY.search(line):
        return None
    # The comma in S(2,1) is not a delimiter, even where nobody quoted it.
    text = PARAMETER.sub(lambda name: name[0].replace(",", "\1"), line[:99999].lstrip("#!% "))
    found = []
    for delimiter in "\t;,|":
        headers = [cell.replace("\1", ",") for cell in _cells(text, delimiter)]
        columns = [column_of(*each) for each in enumerate(headers)]
        roles = {column.role for column in columns}
        is_from_cst = line.startswith('#"') and len(headers) > 1
        if "frequency" in roles and (roles & {*VALUES, "reflection"} or is_from_cst):
            found.append(Block(headers, columns, delimiter, line.lstrip().startswith(_COMMENT)))
    return max(found, key=lambda block: (block.is_whole, block.is_header), default=None)


def _cells(line: str, delimiter: str) -> list[str]:
    return next(csv.reader([line[:99999]], delimiter=delimiter, skipinitialspace=True))


def _settle(block: Block, path: Path) -> None:
    """Check the rows' lengths, and move a row of units into the header."""
    if not block.rows:
        raise InputError(
            f"{path}: has no rows below its header; add one for each state and frequency"
        )
    for number, row in block.rows.items():
        if any(cell.strip() for cell in row[len(block.headers) :]):
            raise InputError(
                f"{path}, line {number}: has {len(row)} values for {len(block.headers)} headers; "
                "name each column, and with decimal commas, separate the values by semicolons"
            )
    top, was_whole = next(iter(block.rows)), block.is_whole
    if len(block.rows) > 1 and not re.search(r"\d", "".join(block.rows[top])):
        units = block.rows.pop(top) + [""] * len(block.headers)
        block.columns = [column_of(n, f"{text} {units[n]}") for n, text in enumerate(block.headers)]
        if was_whole > block.is_whole or all(c.role != "frequency" for c in block.columns):
            raise InputError(f"{path}, line {top}: is neither numbers nor units; remove it")
