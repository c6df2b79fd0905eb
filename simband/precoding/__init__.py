"""Powers and precoders for fixed phases, which is the paper's problem P1. Each rule has a file.

In this package a *channel* [..., subcarrier, user, antenna] is H·√(P_T/σ²). The noise and the power
budget are then both 1. *Widths* [subcarrier] are in MHz, so that rates are in Mbit/s.
"""

from simband.errors import SettingError
from simband.precoding.max_min import MaxMin
from simband.precoding.power_control import InterferenceWaterFilling, PowerControl
from simband.precoding.precoding import Precoding
from simband.precoding.water_filling import WaterFilling
from simband.precoding.wmmse import Wmmse
from simband.precoding.zero_forcing import ZeroForcing
from simband.settings import Choice
from simband.system import System

PRECODINGS: dict[tuple[str, str], Precoding] = {
    ("water-filling", "sum-rate"): WaterFilling(),
    ("water-filling-literal", "sum-rate"): WaterFilling(literal=True),
    ("wmmse", "sum-rate"): Wmmse(),
    ("wmmse", "max-min"): MaxMin(is_digital=True),
    ("zero-forcing", "sum-rate"): ZeroForcing(),
    ("none", "sum-rate"): PowerControl(),
    ("none", "max-min"): MaxMin(is_digital=False),
    ("none-water-filling", "sum-rate"): InterferenceWaterFilling(),
}
PRECODING_NAMES, GOAL_NAMES = (
    Choice(tuple(dict.fromkeys(names))) for names in zip(*PRECODINGS, strict=True)
)


def precoding_named(precoding: str, goal: str) -> Precoding:
    precoding, goal = (
        PRECODING_NAMES.checked("precoding", precoding),
        GOAL_NAMES.checked("goal", goal),
    )
    if (precoding, goal) not in PRECODINGS:
        able = " or ".join(name for name, its_goal in PRECODINGS if its_goal == goal)
        raise SettingError(
            "solver.goal",
            f"'{precoding}' cannot serve '{goal}'; set solver.precoding to {able}",
            ("solver.precoding",),
        )
    return PRECODINGS[precoding, goal]


def precoding_for(system: System, precoding: str, goal: str) -> Precoding:
    link = precoding_named(precoding, goal)
    if not link.is_digital and system.users > system.antennas:
        raise SettingError(
            "solver.precoding",
            f"'{precoding}' needs an antenna for each user, and there are {system.antennas} for "
            f"{system.users}; raise system.antennas, or lower system.users",
            ("system.users", "system.antennas"),
        )
    return link
