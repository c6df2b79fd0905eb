"""The links by name: a way to solve P1 for each precoding and goal."""

from simband.circuit.system import System
from simband.errors import SettingError
from simband.link.max_min import MaxMin
from simband.link.power_control import InterferenceWaterFilling, PowerControl
from simband.link.precoding import Precoding
from simband.link.water_filling import WaterFilling
from simband.link.wmmse import Wmmse
from simband.link.zero_forcing import ZeroForcing
from simband.settings import Choice

LINKS: dict[tuple[str, str], Precoding] = {
    ("water-filling", "sum-rate"): WaterFilling(),
    ("water-filling-literal", "sum-rate"): WaterFilling(literal=True),
    ("wmmse", "sum-rate"): Wmmse(),
    ("wmmse", "max-min"): MaxMin(mixes=True),
    ("zero-forcing", "sum-rate"): ZeroForcing(),
    ("none", "sum-rate"): PowerControl(),
    ("none", "max-min"): MaxMin(mixes=False),
    ("none-water-filling", "sum-rate"): InterferenceWaterFilling(),
}
PRECODING_NAMES, GOALS = (Choice(tuple(dict.fromkeys(names))) for names in zip(*LINKS, strict=True))


def link_named(precoding: str, goal: str) -> Precoding:
    precoding, goal = PRECODING_NAMES.checked("precoding", precoding), GOALS.checked("goal", goal)
    if (precoding, goal) not in LINKS:
        able = " or ".join(name for name, its_goal in LINKS if its_goal == goal)
        raise SettingError(
            "solver.goal",
            f"'{precoding}' cannot serve '{goal}'; set solver.precoding to {able}",
            ("solver.precoding",),
        )
    return LINKS[precoding, goal]


def link_for(system: System, precoding: str, goal: str) -> Precoding:
    link = link_named(precoding, goal)
    if not link.mixes and system.users > system.antennas:
        raise SettingError(
            "solver.precoding",
            f"'{precoding}' needs an antenna for each user, and there are {system.antennas} for "
            f"{system.users}; raise system.antennas, or lower system.users",
            ("system.users", "system.antennas"),
        )
    return link
