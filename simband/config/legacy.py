"""What only configurations that were written for earlier releases need."""

from simband.config.sweep import group_of
from simband.config.tree import Node

# `simband init` used to copy the whole built-in file, which is known by these three.
_PAPERS_SWEEPS = {"T_vs_rate", "I_vs_rate", "subcarriers_vs_rate"}
_FIRST_SWEEPS = {
    *_PAPERS_SWEEPS,
    *("all_methods", "transfer", "budget_vs_rate", "users_vs_rate", "layers_vs_rate"),
    *(f"{name}_vs_rate" for name in ("atoms", "power", "bits", "pitch", "coupling", "bands")),
}


def takes_the_name(name: str, sweep: Node, ours: Node | None) -> bool:
    """Users may have given a later built-in name to a sweep of their own, which stays theirs."""
    keys = sweep.fields(f"sweeps.{name}").keys()
    is_whole = "methods" in keys and bool(keys & {"vary", "cases"})
    return bool(ours and name not in _FIRST_SWEEPS and is_whole and sweep.plain() != ours.plain())


def copied_sweeps(in_file: list[str], sweeps: dict[str, Node], ours: dict[str, Node]) -> set[str]:
    """The built-in sweeps in a copy of our file, which are not the user's choice."""
    if not _PAPERS_SWEEPS.issubset(in_file):
        return set()
    return {
        name
        for name in ours.keys() & in_file
        if name in _FIRST_SWEEPS or group_of(ours[name]) == group_of(sweeps[name])
    }
