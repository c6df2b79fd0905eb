"""Tables for a manuscript, in booktabs."""

import math
import re
import unicodedata
from collections.abc import Iterator
from dataclasses import dataclass

from simband.report.notes import sweep_cautions, table_notes
from simband.report.tables import (
    COSTS_HEADING,
    Table,
    cost_table,
    measure_table,
    one_line,
    point_table,
    turned,
)
from simband.store.solution_file import StoredSolution
from simband.store.sweep_file import SweepResult

_ESCAPES = {
    **{mark: f"\\{mark}" for mark in "&%$#_{}"},
    **{mark: f"{{{mark}}}" for mark in "[*"},  # or a line's \\ would take them for its own
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "–": "--",
}
# Each symbol with its command, of those that LaTeX has without a package.
_COMMANDS = """
    αalpha βbeta γgamma δdelta ϵepsilon εvarepsilon ζzeta ηeta θtheta ϑvartheta ιiota κkappa
    λlambda μmu νnu ξxi πpi ϖvarpi ρrho ϱvarrho σsigma ςvarsigma τtau υupsilon ϕphi φvarphi χchi
    ψpsi ωomega ΓGamma ΔDelta ΘTheta ΛLambda ΞXi ΠPi ΣSigma ΥUpsilon ΦPhi ΨPsi ΩOmega ℓell ħhbar
    ℜRe ℑIm ∂partial ∇nabla ∞infty √surd ∠angle ∑sum ∏prod ∫int ±pm ∓mp ×times ÷div ⋅cdot ∘circ
    ∙bullet ⋆star ∗ast ⊕oplus ⊗otimes ⊙odot ∩cap ∪cup ∧wedge ∨vee ¬neg ∀forall ∃exists ∈in
    ⊂subset ⊃supset ∅emptyset ≤leq ≥geq ≠neq ≪ll ≫gg ∼sim ≃simeq ≈approx ≡equiv ∝propto ⟂perp
    ∥parallel →rightarrow ←leftarrow ↔leftrightarrow ⇒Rightarrow ⇐Leftarrow ↑uparrow ↓downarrow
    ⟨langle ⟩rangle ⌈lceil ⌉rceil ⌊lfloor ⌋rfloor †dagger
"""
_SYMBOLS = {word[0]: f"\\{word[1:]}" for word in _COMMANDS.split()}
_SYMBOLS |= {"−": "-", "°": r"^\circ", "′": "'", "∆": r"\Delta", "‖": r"\|"}
_SYMBOLS |= dict(zip("ΑΒΕΖΗΙΚΜΝΟΡΤΧο", (rf"\mathrm{{{x}}}" for x in "ABEZHIKMNOPTXo"), strict=True))
_SCRIPTS = {"<sub>": r"\textsubscript{%s}", "<super>": r"\textsuperscript{%s}"}
# By this, its own files are known.
MARK = rb"\A% (.*the mean and its 95 percent interval|Costs on one core)"
_COLUMN = 252  # points, in IEEEtran
_PADDING = 6  # points between two columns
_LONGEST_LABEL = 96  # points. In a table that does not fit, a longer one is broken


def tex_files(result: SweepResult, maths: bool) -> Iterator[tuple[str, bytes]]:
    """A solution has one table, and a sweep one for each measure. Each has its file's ending."""

    def contents(about: str, table: Table) -> bytes:
        note = "the mean and its 95 percent interval. Needs \\usepackage{booktabs}."
        remarks = " ".join([*table_notes(result), *sweep_cautions(result)])
        return f"% {one_line(about)}: {note}\n{_booktabs(table, remarks, maths)}".encode()

    if isinstance(result, StoredSolution):
        yield ".tex", contents("Each measure", point_table(result))
        return
    for name in result.measures:
        table = measure_table(result, name, with_shares=False)
        yield ".tex" if name == "rate" else f"-{name}.tex", contents(result.name_of(name), table)
    heading = f"% {COSTS_HEADING} Needs \\usepackage{{booktabs}}."
    yield "-costs.tex", f"{heading}\n{_booktabs(cost_table(result), COSTS_HEADING, maths)}".encode()


@dataclass(frozen=True)
class _Layout:
    """A table whose columns stand in blocks below each other, each with the first column."""

    table: Table
    columns: list[str]  # of the `tabular`
    across: int  # the columns of a block, beside the first

    @property
    def awkwardness(self) -> tuple[bool, int]:
        """A single block of unbroken cells is best, and otherwise the fewest lines."""
        blocks = math.ceil((len(self.table[0]) - 1) / self.across)
        has_broken_cells = any(each.startswith("p") for each in self.columns)
        if blocks == 1:
            return has_broken_cells, 0
        return True, blocks * len(self.table)


def _booktabs(table: Table, remarks: str, maths: bool) -> str:
    """It fits a column: as it is, or turned, or with its columns in blocks below each other."""
    layout = min(_layout(table), _layout(turned(table)), key=lambda each: each.awkwardness)
    columns = rf"@{{\hspace{{{_PADDING}pt}}}}".join(layout.columns)
    lines = [rf"\begin{{tabular}}{{@{{}}{columns}@{{}}}}"]
    for start in range(1, len(layout.table[0]), layout.across):
        block = ([row[0], *row[start : start + layout.across]] for row in layout.table)
        header, *rows = (" & ".join(_escaped(c, maths) for c in row) + r" \\" for row in block)
        lines += [r"\midrule" if start > 1 else r"\toprule", header, r"\midrule", *rows]
    lines.append(r"\bottomrule")
    if remarks:
        span = rf"\multicolumn{{{layout.across + 1}}}{{@{{}}p{{{_COLUMN - _PADDING}pt}}@{{}}}}"
        lines.append(rf"{span}{{\footnotesize {_escaped(remarks, maths)}}} \\")
    return "\n".join([*lines, r"\end{tabular}", ""])


def _layout(table: Table) -> _Layout:
    first, *others = _widths(table)
    if first + sum(others) <= _COLUMN:
        return _Layout(table, ["l", *"r" * len(others)], len(others))
    share = (_COLUMN - first) / len(others)
    longest_words = [max(cell.split() or [""], key=len) for cell in table[0]]
    if max(_widths([longest_words, *table[1:]])[1:]) <= share:  # only the headers are too wide
        return _Layout(table, ["l", *[f"p{{{share - _PADDING:.0f}pt}}"] * len(others)], len(others))
    widest = min(max(others), _COLUMN // 2)
    across = max(1, int((_COLUMN - min(first, _LONGEST_LABEL)) // widest))
    labels = min(first, _COLUMN - across * widest)
    label_column = "l" if labels == first else f"p{{{labels - _PADDING:.0f}pt}}"
    column = f"p{{{widest - _PADDING:.0f}pt}}" if widest < max(others) else "r"
    return _Layout(table, [label_column, *[column] * across], across)


def _widths(table: Table) -> list[float]:
    """Each column's width in points, with its padding, in the 8-point type of IEEEtran's tables."""

    def width(text: str) -> float:
        return sum(
            6.7 if c.isupper() or c in "mw±%" else 2.5 if c in " .,:;iljtf" else 4 for c in text
        )

    return [_PADDING + max(map(width, column)) for column in zip(*table, strict=True)]


def _escaped(text: str, maths: bool) -> str:
    text = unicodedata.normalize("NFC", one_line(text))
    parts = re.split(r"(\$[^$]+\$)", text) if maths else [text]
    escaped = "".join(p if i % 2 else "".join(map(_letter, p)) for i, p in enumerate(parts))
    return f"{{}}{escaped}" if escaped.startswith("(") else escaped


def _letter(letter: str) -> str:
    """pdflatex knows Latin letters. Other scripts are left to the manuscript's preamble."""
    if letter in _ESCAPES or letter.isascii():
        return _ESCAPES.get(letter, letter)
    plain = unicodedata.normalize("NFKC", letter)
    if form := _SCRIPTS.get(unicodedata.decomposition(letter).partition(" ")[0]):
        return form % "".join(map(_letter, plain))
    if command := _SYMBOLS.get(letter) or _SYMBOLS.get(plain):
        return f"${command}$"
    return plain if plain.isascii() else letter
