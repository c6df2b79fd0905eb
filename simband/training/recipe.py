"""The settings of training and of testing."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from simband.settings import (
    Choice,
    CodeNames,
    FileName,
    Number,
    Options,
    check_settings,
    count,
    rules_of,
    setting,
)

MOST_VALIDATION_CHANNELS = 100  # by default
PAPERS_RECIPE = {
    "epochs": 40,
    "channels": 32,
    "batch": 2,
    "learning_rate": 1e-3,
    "backprop": "full",
    "step_scale": "linear",
    "decay": "none",
    "hessian_scale": 1.0,
    "sampling": "fixed",
}


@dataclass(frozen=True, kw_only=True)
class Training:
    """The `training` section of the configuration.

    A key that is not given follows the solver's own `recipe`, or else the method's. Until then it
    reads as in the paper's recipe, which is that of `backprop`: 40 epochs of 32 fixed channels,
    batches of 2, and a constant learning rate of 1e-3.

    Parameters
    ----------
    method : {"auto", "backprop", "evolution"}, optional
        Backpropagation with Adam, an evolution strategy that needs no derivative, or the two in
        turn. By default DU and MBDU get "backprop", as in the paper, and all others get "auto".
    validation : int, optional
        The number of validation channels: by default three times `channels`, and at most 100. The
        model that is best on them is kept, and training stops when it no longer gains. "backprop"
        does that only if this key is given.
    epochs : int
        The number of passes over the training channels, at most.
    channels, batch : int
        The number of channels that are drawn, and how many of them make one step of Adam.
    learning_rate : float
        Adam's. This parameter and the next five are for backpropagation, also within "auto".
    backprop : {"full", "blockwise"}
        One loss at the end, or one after each outer iteration with the backward pass cut there.
    step_scale : {"linear", "log"}
        Whether the steps or their logarithms are learned.
    decay : {"none", "linear"}
        Whether the learning rate falls to 0.
    cut_every : int, optional
        Also cut the backward pass after this many stages, with a loss at each cut.
    hessian_scale : float
        A factor on each Hessian product in the backward pass. Below 1 it calms a long unroll.
    sampling : {"fixed", "fresh"}
        Whether each epoch has the same drawn channels, or new ones. Given channels are reused.
    repeats : int
        The number of models for each point of a sweep. `train` makes one, chosen by its `repeat`.
    file : str, optional
        The commands' file of training channels. In Python, pass `channels` to `train` instead.

    Examples
    --------
    >>> simband.Training(backprop="blockwise", learning_rate=3e-2).epochs
    40
    """

    method: str | None = setting(Choice(("auto", "backprop", "evolution")), None)
    validation: int | None = setting(count(1_000_000), None)
    epochs: int = setting(count(100_000, low=0), None)
    channels: int = setting(count(1_000_000), None)
    batch: int = setting(count(1_000_000), None)
    learning_rate: float = setting(Number(1e-12, 10), None)
    backprop: str = setting(Choice(("full", "blockwise")), None)
    step_scale: str = setting(Choice(("linear", "log")), None)
    decay: str = setting(Choice(("none", "linear")), None)
    cut_every: int | None = setting(count(100_000), None)
    hessian_scale: float = setting(Number(0, 1), None)
    sampling: str = setting(Choice(("fixed", "fresh")), None)
    repeats: int = setting(count(1000), 1)
    file: str | None = setting(FileName(), None)
    _unset: frozenset[str] = field(default=frozenset(), repr=False, compare=False)

    def __post_init__(self) -> None:
        check_settings(self, "training")
        unset = {key for key in PAPERS_RECIPE if vars(self)[key] is None}
        vars(self).update({key: PAPERS_RECIPE[key] for key in unset}, _unset=self._unset | unset)

    @property
    def keeps_best(self) -> bool:
        """Internal: whether the validation channels choose the model."""
        return self.method in ("auto", "evolution") or self.validation is not None

    def with_defaults(self, recipe: Mapping[str, Any]) -> "Training":
        """Internal: these settings, with the `recipe`'s value in each key that nobody has set."""
        # A key that `replace` has changed since is set too.
        unset = [key for key in self._unset if vars(self)[key] == PAPERS_RECIPE[key]]
        unset += [key for key in rules_of(Training) if vars(self)[key] is None]
        return replace(self, **{key: recipe[key] for key in unset if key in recipe})


@dataclass(frozen=True)
class Evaluation:
    channels: int = setting(count(10_000_000), 200)
    file: str | None = setting(FileName(), None)
    measures: tuple[str, ...] = setting(CodeNames(), ())
    options: dict[str, Any] = field(default_factory=dict, metadata={"rule": Options()}, hash=False)

    def __post_init__(self) -> None:
        check_settings(self, "evaluation")
