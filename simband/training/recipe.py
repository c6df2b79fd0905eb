"""The settings of training and of testing."""

from dataclasses import dataclass

from simband.settings import Choice, FileName, Number, added_setting, check_settings, count, setting


@dataclass(frozen=True, kw_only=True)
class Training:
    """The `training` section of the configuration. The defaults are the paper's recipe."""

    epochs: int = setting(count(100_000, low=0), 40)
    channels: int = setting(count(1_000_000), 32)
    batch: int = setting(count(1_000_000), 2)
    learning_rate: float = setting(Number(1e-12, 10), 1e-3)
    backprop: str = setting(Choice(("full", "blockwise")), "full")
    step_scale: str = setting(Choice(("linear", "log")), "linear")
    decay: str = setting(Choice(("none", "linear")), "none")
    repeats: int = added_setting(count(1000), 1)
    file: str | None = added_setting(FileName(), None)

    def __post_init__(self) -> None:
        check_settings(self, "training")


@dataclass(frozen=True)
class Evaluation:
    channels: int = setting(count(10_000_000), 200)
    file: str | None = added_setting(FileName(), None)

    def __post_init__(self) -> None:
        check_settings(self, "evaluation")
