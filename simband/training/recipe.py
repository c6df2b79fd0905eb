"""The settings of training and of testing."""

from collections.abc import Collection, Mapping
from dataclasses import InitVar, dataclass, field, replace
from typing import Any

from simband.settings import (
    Choice,
    CodeNames,
    FileName,
    Number,
    added_setting,
    check_settings,
    count,
    rules_of,
    setting,
)

MOST_VALIDATION_CHANNELS = 100  # by default


@dataclass(frozen=True, kw_only=True)
class Training:
    """The `training` section of the configuration.

    The defaults below are those of `backprop`, which are the paper's recipe. `auto` and `evolution`
    choose their own value for each key that is not given.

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
    given : set of str, optional
        The keys that win over a solver's own `recipe`. By default, those that were passed.

    Examples
    --------
    >>> simband.Training(backprop="blockwise", learning_rate=3e-2).epochs
    40
    """

    method: str | None = added_setting(Choice(("auto", "backprop", "evolution")), None)
    validation: int | None = added_setting(count(1_000_000), None)
    epochs: int = setting(count(100_000, low=0), 40)
    channels: int = setting(count(1_000_000), 32)
    batch: int = setting(count(1_000_000), 2)
    learning_rate: float = setting(Number(1e-12, 10), 1e-3)
    backprop: str = setting(Choice(("full", "blockwise")), "full")
    step_scale: str = setting(Choice(("linear", "log")), "linear")
    decay: str = setting(Choice(("none", "linear")), "none")
    cut_every: int | None = added_setting(count(100_000), None)
    hessian_scale: float = added_setting(Number(0, 1), 1.0)
    sampling: str = added_setting(Choice(("fixed", "fresh")), "fixed")
    repeats: int = added_setting(count(1000), 1)
    file: str | None = added_setting(FileName(), None)
    given: InitVar[Collection[str] | None] = None
    # The other keys with their values, so that one that `replace` changes later wins too.
    _defaults: dict[str, Any] | None = field(default=None, repr=False, compare=False)

    def __new__(cls, **settings: Any) -> "Training":
        training = super().__new__(cls)
        vars(training)["_passed"] = frozenset(settings)  # `__init__` cannot tell them from defaults
        return training

    def __post_init__(self, given: Collection[str] | None) -> None:
        check_settings(self, "training")
        passed = vars(self).pop("_passed")
        if self._defaults is None:
            unset = rules_of(Training).keys() - (passed if given is None else given)
            object.__setattr__(self, "_defaults", {key: vars(self)[key] for key in unset})

    @property
    def keeps_best(self) -> bool:
        """Internal: whether the validation channels choose the model."""
        return self.method in ("auto", "evolution") or self.validation is not None

    def with_defaults(self, recipe: Mapping[str, Any]) -> "Training":
        """Internal: these settings, with the `recipe`'s value in each key that nobody has set."""
        unset = (key for key, value in (self._defaults or {}).items() if vars(self)[key] == value)
        return replace(self, **{key: recipe[key] for key in unset if key in recipe})


@dataclass(frozen=True)
class Evaluation:
    channels: int = setting(count(10_000_000), 200)
    file: str | None = added_setting(FileName(), None)
    measures: tuple[str, ...] = added_setting(CodeNames(), ())

    def __post_init__(self) -> None:
        check_settings(self, "evaluation")
