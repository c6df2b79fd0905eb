"""The keys of `system` that hold further keys."""

from dataclasses import dataclass

from simband.errors import SettingError
from simband.settings import Number, check_settings, setting

_WATTS = Number(0, 1e15, "W")


@dataclass(frozen=True)
class Consumption:
    """The power that the transmitter draws: P/efficiency, and three parts that do not vary."""

    efficiency: float = setting(Number(1e-6, 1), 1.0)  # of the amplifiers
    fixed: float = setting(_WATTS, 0.0)
    per_antenna: float = setting(_WATTS, 0.0)
    per_atom: float = setting(_WATTS, 0.0)

    def __post_init__(self) -> None:
        check_settings(self, "system.consumption")


@dataclass(frozen=True)
class Target:
    """A direction in which the gain is reported, and with `min_gain_db` in dBi also required."""

    azimuth: float = setting(Number(-90, 90, "°"))
    elevation: float = setting(Number(-90, 90, "°"), 0.0)
    min_gain_db: float | None = setting(Number(-300, 300, "dBi"), None)

    def __post_init__(self) -> None:
        check_settings(self, "system.targets")


@dataclass(frozen=True)
class Placement:
    """The sector over whose area the users are drawn, and the spread of their shadowing."""

    distance: tuple[float, float] = setting(Number(1e-2, 1e9, "m", many=True))
    azimuth: tuple[float, float] = setting(Number(-90, 90, "°", many=True), (-60.0, 60.0))
    shadowing_db: float = setting(Number(0, 50, "dB"), 0.0)

    def __post_init__(self) -> None:
        check_settings(self, "system.placement")
        for name, example in ("distance", "[20 m, 80 m]"), ("azimuth", "[-60, 60]"):
            ends = getattr(self, name)
            if not (isinstance(ends, tuple) and len(ends) == 2 and ends[0] <= ends[1]):
                fix = f"give the lowest and the highest value, as {example}"
                raise SettingError(f"system.placement.{name}", f"is not a range; {fix}")
