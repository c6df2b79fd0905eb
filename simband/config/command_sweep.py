"""What `simband train` and `simband solve` ask for, as a sweep of one point."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from simband.config.load import Config
from simband.config.sweep import Sweep
from simband.config.sweep_axes import SweepMethod, SweepPoint
from simband.config.tree import Node, Place
from simband.store.heading import Series
from simband.store.schema import SECTIONS


def command_row(name: str | None, model: Path | None) -> SweepMethod:
    """For the options `--method` and `--model`."""
    title = name or str(model)
    return SweepMethod(
        name=title,
        curve=Series(title),
        node=_option("--method" if name else "--model", title),
        method=_option("--method", name) if name else None,
        model=_option("--model", model) if model else None,
    )


def baseline_row(start: str) -> SweepMethod:
    """GD from the given `solver.start`, which `simband train` shows beside its model."""
    return replace(command_row("gd", None), changes=(("solver.start", _option("--method", start)),))


def command_sweep(
    config: Config, rows: Sequence[SweepMethod], section: str, path: Path | None
) -> Sweep:
    """`--channels` stands for the section's file, and for any number of channels in the YAML."""
    keys: dict[str, object] = {"file": path} if path else {}
    if path and not config.option(f"{section}.channels"):
        keys["channels"] = SECTIONS[section]().channels
    changes = tuple((f"{section}.{key}", _option("--channels", keys[key])) for key in keys)
    return Sweep(name="", points=(SweepPoint("", "", ()),), methods=tuple(rows), changes=changes)


def _option(option: str, value: object) -> Node:
    return Node(str(value), Place(option, is_option=True))
