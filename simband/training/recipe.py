"""The settings of training and of testing."""

from dataclasses import dataclass

from simband.settings import (
    Choice,
    CodeNames,
    FileName,
    Number,
    added_setting,
    check_settings,
    count,
    setting,
)


@dataclass(frozen=True, kw_only=True)
class Training:
    """The `training` section of the configuration. The defaults are the paper's recipe.

    Parameters
    ----------
    epochs : int
        The number of passes over the training channels.
    channels, batch : int
        The number of channels that are drawn, and how many of them make one step of Adam.
    learning_rate : float
        Adam's. This parameter and the next three apply to DU and MBDU only.
    backprop : {"full", "blockwise"}
        One loss at the end, or one after each outer iteration with the backward pass cut there.
    step_scale : {"linear", "log"}
        Whether the steps or their logarithms are learned.
    decay : {"none", "linear"}
        Whether the learning rate falls to 0.
    repeats : int
        The number of models for each point of a sweep. `train` makes one, chosen by its `repeat`.
    file : str, optional
        The commands' file of training channels. In Python, pass `channels` to `train` instead.

    Examples
    --------
    >>> simband.Training(backprop="blockwise", learning_rate=3e-2).epochs
    40
    """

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
    measures: tuple[str, ...] = added_setting(CodeNames(), ())

    def __post_init__(self) -> None:
        check_settings(self, "evaluation")
