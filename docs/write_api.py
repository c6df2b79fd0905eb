"""Write docs/api.md from the docstrings, which griffe reads and parses. Run it as `make api`.

A member is public if its class's docstring describes it, or if it has a docstring of its own. A
name that begins with an underscore is not, nor is a member whose docstring begins with "Internal".
"""

import dataclasses
import importlib
import inspect
import re
from pathlib import Path

import griffe

import simband

ROOT = Path(__file__).parents[1]
HEAD = """\
# API reference

<!-- `make api` writes this page from the docstrings. Edit those, and not this page. -->

**What this page lists keeps working in later versions**, as do the commands, the YAML keys and the
HDF5 layout. All else is internal. Square brackets give an array's axes. `help(simband.solve)` shows
the same text with an example, and [Python](python.md) shows the names at work."""
RETURNED_HEAD = """\
## Objects that you get back

You do not import these classes. The tables from `load_cell` and `load_coupling` are for passing to
`System`, and only what those two entries say of them is public."""
# The classes that users meet but do not import, and where they meet them.
RETURNED = {
    "Point": "`Objective.at` and `Objective.allocate` return one. So does the `at` of "
    "`UnfoldedSolver.update`, whose entry says which members training differentiates.",
    "Outcome": "`Goal.value` gets one. That of a `ChannelGoal` has three more fields.",
    "Propagation": "`propagate` returns one.",
    "Summary": "`Results.summary` returns one.",
    "Judgement": "`Results.verdicts` is a list of these.",
    "Placement": "`System.placement` holds one.",
    "Consumption": "`System.consumption` holds one.",
    "Target": "`System.targets` holds these.",
}
LISTS = ("parameters", "attributes", "returns", "raises")


def page():
    package = griffe.load(
        "simband", search_paths=[ROOT], docstring_parser="numpy", allow_inspection=False
    )
    names = sorted(simband.__all__, key=lambda name: (name[0].islower(), name))
    blocks = [HEAD, " · ".join(f"[{name}](#{name.lower()})" for name in [*names, *RETURNED])]
    for name in names:
        live = getattr(simband, name)
        source = package.modules_collection[live.__module__].members[name]
        blocks += [f"## {name}", *entry(source, live)]
    blocks.append(RETURNED_HEAD)
    for name, origin in RETURNED.items():
        (source,) = classes_named(name, package)
        live = getattr(importlib.import_module(source.module.path), name)
        blocks += [f"### {name}", origin, *described(source), *fields(source, live)]
        blocks += members(source, live, "####")
    return "\n\n".join(blocks) + "\n"


def classes_named(name, module):
    for member in module.members.values():
        if member.is_alias:
            continue
        if member.is_module:
            yield from classes_named(name, member)
        elif member.is_class and member.name == name:
            yield member


def entry(source, live):
    if source.is_function:
        return [f"`simband.{source.name}{signature(live)}`", *described(source)]
    blocks = described(source)
    if "Parameters\n---" in source.docstring.value:
        blocks.insert(0, f"`simband.{source.name}{signature(live)}`")
    for base in live.__mro__[1:]:
        if base.__name__ in simband.__all__:
            link = f"[`{base.__name__}`](#{base.__name__.lower()})"
            blocks.insert(0, f"It is a {link}, and has all of its members.")
    return [*blocks, *members(source, live, "###")]


def members(source, live, heading):
    """First a list of the properties, and then an entry for each method."""
    properties = []
    methods = []
    for name, member in source.members.items():
        if name.startswith("_") or not member.docstring:
            continue
        if member.docstring.value.startswith("Internal"):
            continue
        if member.is_function:
            call = f"`{name}{signature(getattr(live, name))}`"
            methods += [f"{heading} {source.name}.{name}", call, *described(member)]
        else:
            properties.append(item(name, None, member.docstring.value))
    if properties:
        return ["**Properties**", "\n".join(properties), *methods]
    return methods


def fields(source, live):
    """Those of a small record, whose docstring has no list of them."""
    if not dataclasses.is_dataclass(live) or "Attributes\n---" in source.docstring.value:
        return []
    return ["Its fields are " + ", ".join(f"`{x.name}`" for x in dataclasses.fields(live)) + "."]


def signature(function):
    """Without annotations, whose text differs between versions of Python and NumPy."""
    found = inspect.signature(function)
    parameters = []
    for each in found.parameters.values():
        if each.name == "self" or each.name.startswith("_"):
            continue
        is_plain = each.default is None or isinstance(each.default, int | float | str)
        default = each.default if is_plain or each.default is each.empty else ...
        parameters.append(each.replace(annotation=each.empty, default=default))
    return str(inspect.Signature(parameters)).replace("Ellipsis", "...")


def described(source):
    """The docstring as blocks of Markdown, without its examples."""
    blocks = []
    source.docstring.parent = None  # or griffe would fill in missing types from the annotations
    for section in source.docstring.parse(warnings=False):
        kind = section.kind.value
        if kind == "text":
            blocks.append(escaped(section.value))
        elif kind == "admonition":
            blocks.append(escaped(section.value.description))
        elif kind in LISTS:
            blocks += [f"**{kind.capitalize()}**", "\n".join(items(section.value))]
        elif kind != "examples":
            raise ValueError(f"{source.name}: a section '{kind}' is not supported")
    return blocks


def items(elements):
    """Neighbours with the same type and text share a line, as they do in the docstring."""
    names_by_text = {}
    for index, each in enumerate(elements):
        key = each.annotation and str(each.annotation), each.description or index
        names_by_text.setdefault(key, []).extend(getattr(each, "name", "").split(", "))
    for (kind, text), names in names_by_text.items():
        yield item("`, `".join(names), kind, text if isinstance(text, str) else "")


def item(name, kind, text):
    if name and kind:
        subject = f"`{name}` ({escaped(kind)})"
    else:
        subject = f"`{name}`" if name else escaped(kind)
    return f"- {subject}: {escaped(' '.join(text.split()))}".removesuffix(": ")


def escaped(text):
    """Outside code, a docstring's `*`, `$` and `<` are plain text."""
    parts = re.split(r"(`[^`]*`)", text)
    parts[::2] = [re.sub(r"[*$<]", r"\\\g<0>", part) for part in parts[::2]]
    return "".join(parts)


if __name__ == "__main__":
    (ROOT / "docs" / "api.md").write_text(page(), "utf-8", newline="\n")
