"""Powers and precoders for fixed phases, which is the paper's problem P1. Each rule has a file.

In this package a *channel* [..., subcarrier, user, antenna] is H·√(P_T/σ²). The noise and the power
budget are then both 1. *Bandwidths* [subcarrier] are in MHz, so that rates are in Mbit/s.
"""

from simband.errors import SettingError
from simband.goals.penalised import Penalised
from simband.precoding.goal_step import step_bytes
from simband.precoding.held import ByPrecoder
from simband.precoding.power_control import InterferenceWaterFilling, PowerControl
from simband.precoding.precoder import Precoder
from simband.precoding.precoding import Precoding
from simband.precoding.svd import Svd
from simband.precoding.water_filling import WaterFilling
from simband.precoding.wmmse import Wmmse
from simband.precoding.zero_forcing import ZeroForcing
from simband.settings import ChoiceOrOwn
from simband.system import System

# Each one's rule for the sum rate.
PRECODINGS: dict[str, Precoding] = {
    "water-filling": WaterFilling(),
    "water-filling-literal": WaterFilling(literal=True),
    "wmmse": Wmmse(),
    "optimised": Wmmse(),  # its plain name, since it is WMMSE only for the sum rate
    "zero-forcing": ZeroForcing(),
    "none": PowerControl(),
    "none-water-filling": InterferenceWaterFilling(),
    "svd": Svd(),
}
PRECODING_NAMES = ChoiceOrOwn(tuple(PRECODINGS), Precoder)


def precoding_for(system: System, name: str | Precoder, goal: Penalised) -> Precoding:
    """The rule that serves a goal on a system. It refuses what cannot work, with the fix."""
    name = PRECODING_NAMES.checked("precoding", name)
    if isinstance(name, Precoder):
        return ByPrecoder(goal, name)
    if name not in PRECODINGS:
        raise SettingError(
            "solver.precoding",
            f"'{name}' is code, and a stored file never makes simband run code; if you trust it, "
            "set solver.precoding to it yourself, or in Python pass the class as precoding=",
        )
    rule = PRECODINGS[name]
    rule.check_serves(system)
    if goal.is_sum_rate:
        return rule
    if found := rule.for_goal(goal):
        return found
    able = " or ".join(
        other for other, each in PRECODINGS.items() if other != "wmmse" and each.for_goal(goal)
    )
    if goal.is_constrained:
        key = "system.targets"
        asked = "a target's min_gain_db"
    else:
        key = "solver.goal"
        asked = f"'{goal.name}'"
    problem = f"'{name}' cannot serve {asked}; set solver.precoding to {able}"
    raise SettingError(key, problem, ("solver.precoding",))


def rule_like(name: str | Precoder) -> Precoding:
    """The built-in rule, or for a user's own one that has the same receivers and is digital."""
    return PRECODINGS.get(name, Wmmse()) if isinstance(name, str) else Wmmse()


def precoding_bytes(system: System, name: str | Precoder, goal: object) -> int:
    """The memory that P1 takes beyond the sum rate's, for another goal or a required gain."""
    if goal == "sum-rate" and not system.targets:
        return 0
    return step_bytes(system, rule_like(name).is_digital)
