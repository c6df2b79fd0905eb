"""A goal that reads the channel and the precoders, and its checked derivatives."""

import copy
from collections.abc import Callable
from functools import cache, cached_property, partial
from typing import Any, cast

import numpy as np

from simband.arrays import Array, hermitian
from simband.autodiff import check_derivative, plain, pullback, tracing
from simband.channel.fading import fading_shape
from simband.channel.model import ChannelRows, user_channel, with_stack
from simband.errors import InputError, NoDerivative, warn
from simband.goals.differences import by_differences
from simband.goals.goal import Goal, Outcome
from simband.goals.penalised import Penalised
from simband.goals.soft_extremes import soft_extremes
from simband.mistakes import mistake, not_finite, running

_PROBE_SNRS = (0.1, 10, 1e3, 1e5)  # of the random channels on which a goal's size is taken
_SATURATED = 1e-9  # of its steepest slope: a goal, such as an error rate, is flat at that SNR
_ROUNDING = 0.01  # of the kink that the penalty has at a value of 0, where precoders would settle
_PROBLEMS: dict[object, str] = {}  # with each goal's derivative, so that it is checked only once


class ChannelOutcome:
    """The fields that a `ChannelGoal` reads, each with the batch's axes in front.

    They come from `rows` [..., subcarrier, user or target, antenna] and `precoders()`, both for a
    budget of 1 and perhaps traced. If the goal reads the stack, its matrix ends those rows.
    A field costs nothing until it is read. The `smoothing` [...] is that of `soft_extremes`.
    """

    def __init__(
        self,
        goal: "PenalisedChannelGoal",
        rows: Array,
        precoders: Callable[[], Array],
        smoothing: Array | float = 0.0,
    ) -> None:
        self._goal = goal
        self._system = goal.system
        self._rows = rows
        self._precoders = precoders
        self.shape = rows.shape[:-3]
        self.smoothing = np.broadcast_to(smoothing, self.shape)

    @cached_property
    def channel(self) -> Array:
        return self._rows[..., : self._system.users, :] / np.sqrt(self._system.power)

    @cached_property
    def target_channel(self) -> Array:
        end = -self._system.radiators if self._goal.reads_stack else None
        return self._rows[..., self._system.users : end, :] / np.sqrt(self._system.power)

    @cached_property
    def stack(self) -> Array:
        if not self._goal.reads_stack:
            raise InputError("outcome.stack is read on some channels only; read it at the start")
        return self._rows[..., -self._system.radiators :, :]

    @cached_property
    def user_channel(self) -> Array:
        rows = self._goal.user_channel()
        return np.broadcast_to(rows, (*self.shape, *rows.shape[-3:]))

    @cached_property
    def precoders(self) -> Array:
        return self._precoders() * np.sqrt(self._system.power)

    @cached_property
    def power(self) -> Array:
        return np.sum(strengths(self.precoders), axis=(-3, -2, -1))

    @cached_property
    def target_gains(self) -> Array:
        return np.sum(strengths(self.target_channel @ self.precoders), axis=(-3, -1))

    @cached_property
    def user_rates(self) -> Array:
        heard = strengths(self.channel @ self.precoders)
        own = np.eye(self._system.users)
        sinr = np.sum(heard * own, axis=-1) / (1 + np.sum(heard * (1 - own), axis=-1))
        return np.sum(self._system.widths[:, None] / 1e6 / np.log(2) * np.log1p(sinr), axis=-2)


class _OneOutcome:
    """One channel's fields, each made when it is read. The user gets copies, free to change."""

    FIELDS = ("channel", "precoders", "target_channel", "user_channel", "stack", *Outcome._fields)

    def __init__(self, field: Callable[[str], Array]) -> None:
        self._field = field

    def __getattr__(self, name: str) -> Array:
        if name not in self.FIELDS:
            raise AttributeError(f"an outcome has no '{name}', but {', '.join(self.FIELDS)}")
        setattr(self, name, self._field(name).copy())
        return getattr(self, name)


class ChannelGoal(Goal):
    """A goal whose `value` may read the channel and the precoders.

    Subclass it, and write `value(outcome)` in NumPy. It gives one real number to maximise, of any
    size and sign. Name the class as `solver.goal: file.py:Name`, or in Python pass it as `goal=`.
    It needs the precoding `optimised` or `none`. autograd differentiates it. If that fails, or
    fails a check against finite differences, those take its place, with a warning.

    The outcome is one channel's. Beside `user_rates`, `power` and `target_gains`, it has:

    - `channel` [subcarrier, user, antenna]: H/σ in 1/√W, so that the noise is 1.
    - `precoders` [subcarrier, antenna, user]: in √W and within the budget. With the precoding
      `none` they are diagonal.
    - `target_channel` [subcarrier, target, antenna]: rows whose Σ|row·w|² over the subcarriers
      and the streams is that target's gain.
    - `user_channel` [subcarrier, user, atom]: from the last layer to the users, over σ.
    - `stack` [subcarrier, atom, antenna]: the stack's own matrix, as from `propagate`, so that
      `channel` is `user_channel @ stack`. With a receiver, that product is what meets its atoms.

    A search sees the estimated channel, and `Solution.score` is the value on the true one. If
    nothing reads the precoders, no time goes into them, and the solution has the sum rate's.

    Examples
    --------
    >>> class Strongest(simband.ChannelGoal):
    ...     def value(self, outcome):
    ...         return np.sum(np.abs(outcome.channel) ** 2)
    >>> system = simband.System(rows=2, columns=2, distance=5)
    >>> solver = simband.make_solver("lbfgs", outer=1, precoding="optimised", goal=Strongest())
    >>> solution = simband.solve(system, solver, simband.draw_channels(system, 1))
    >>> gains = abs(solution.effective_channel) ** 2 / system.noise[:, None, None]
    >>> np.allclose(solution.score, gains.sum())
    True
    """

    def values(self, outcomes: Any) -> Array:
        """Internal: `value` [...] for a batch of outcomes."""
        with running(self.value), np.errstate(all="ignore"):
            values = _each_value(self, outcomes)
        if not np.isfinite(values).all():
            raise not_finite(self.value, lambda: _each_value(self, outcomes), "as its value")
        return values


class PenalisedChannelGoal(Penalised):
    """What a search climbs. The penalty lowers the value itself, which may not read the rates."""

    reads_channel = True
    reads_stack = False
    user_channel: Callable[[], Array]  # that of its batch, which is computed only if it is read
    _takes_differences = False

    def on(self, channel: ChannelRows) -> tuple[Penalised, ChannelRows]:
        goal = copy.copy(self)
        goal.user_channel = cache(partial(user_channel, self.system, channel))
        return goal, with_stack(self.system, channel) if self.reads_stack else channel

    def seen(self, outcome: Outcome, rows: Array, precoders: Array) -> Outcome:
        rows = np.broadcast_to(rows, (*precoders.shape[:-2], *rows.shape[-2:]))
        seen = ChannelOutcome(self, rows, lambda: precoders)
        vars(seen).update(user_rates=outcome.user_rates, power=outcome.power)
        return cast(Outcome, seen)

    def values(self, outcomes: Any) -> Array:
        """The outcomes may be traced."""
        values = self.factor * self._own_values(outcomes)
        if not self.is_constrained:
            return values
        penalty = self._penalty(outcomes)
        size = np.sqrt(values**2 + (_ROUNDING * self._price) ** 2)
        return values + size * np.expm1(-penalty) - self._price * penalty

    def softened(self, is_fair: bool) -> Penalised:
        return self

    def for_samples(self, are_kept: Array) -> Penalised:
        """For a part of the batch."""
        margins = np.broadcast_to(self._margins, (len(are_kept), self.targets))
        part = cast(PenalisedChannelGoal, self.with_margins(margins[are_kept]))
        part.user_channel = lambda: _of_samples(self.user_channel(), are_kept)
        return part

    def differentiated(self, function: Callable[..., Array], *at: Array) -> tuple[Array, Any]:
        """A `function` that calls the goal, and for each argument x the w with d = Re Σ w∘dx."""
        value = self.goal.value
        try:
            with np.errstate(all="ignore"), tracing(value):
                backward, (values,) = pullback(lambda *arrays: [function(*arrays)], at)
                slopes = backward([np.ones(np.shape(values))])
            if not np.isfinite(values).all():
                raise not_finite(value, lambda: function(*at), "as its value")
            if not all(np.isfinite(each).all() for each in slopes):
                raise mistake(value, "has a derivative that is not finite", kind=NoDerivative)
        except NoDerivative as error:
            with np.errstate(all="ignore"), running(value):
                function(*at)  # a mistake that shows on plain arrays too is not autograd's
            if self._takes_differences:
                raise
            self._take_differences(str(error))
            return self.differentiated(function, *at)
        return values, slopes

    def _take_differences(self, problem: str) -> None:
        self._takes_differences = True
        warn(f"{problem}. Finite differences take its place, which is right but slower")

    def _own_values(self, outcomes: ChannelOutcome) -> Array:
        return _each_value(self.goal, outcomes, self._takes_differences)

    def _check_derivative(self, rows: Array, precoders: Array) -> None:
        """On each probe channel alone, since their values differ so much in size."""

        def value(rows: Array, precoders: Array) -> list[Array]:
            return [_each_value(self.goal, ChannelOutcome(self, rows, lambda: precoders))]

        key = type(self.goal), self.system, repr({**vars(self.goal), "system": None})
        if key not in _PROBLEMS:
            with np.errstate(all="ignore"), running(self.goal.value):
                value(rows, precoders)
            try:
                for probe in zip(rows, precoders, strict=True):
                    check_derivative(self.goal.value, value, probe)
            except NoDerivative as error:
                _PROBLEMS[key] = str(error)
        if problem := _PROBLEMS.setdefault(key, ""):
            self._take_differences(problem)

    def _is_stack_read(self, rows: Array, precoders: Array, stack: Callable[[], Array]) -> bool:
        """On one probe channel."""
        outcome = ChannelOutcome(self, rows, lambda: precoders)
        read = set()

        def field(name: str) -> Array:
            read.add(name)
            return stack() if name == "stack" else getattr(outcome, name)

        with np.errstate(all="ignore"), running(self.goal.value):
            _value(self.goal, field)
        return "stack" in read

    def _found_factor(self) -> float:
        """With it, the value changes with random channels as fast as the sum rate does."""
        system = self.system
        shape = len(_PROBE_SNRS), system.subcarriers, system.users + self.targets
        rows = np.random.default_rng(0).standard_normal((*shape, 2 * system.antennas)).view(complex)
        rows[:, :, : system.users] *= np.sqrt(_PROBE_SNRS)[:, None, None, None]
        precoders = hermitian(rows[:, :, : system.users])
        precoders /= np.sqrt(strengths(precoders).sum(axis=(1, 2, 3), keepdims=True))

        self.user_channel = cache(partial(_random_matrices, *fading_shape(system)))
        stack = cache(
            partial(_random_matrices, system.subcarriers, system.radiators, system.antennas)
        )
        self.reads_stack = self._is_stack_read(rows[0], precoders[0], stack)
        if self.reads_stack:
            rows = np.concatenate([rows, np.repeat([stack()], len(rows), axis=0)], axis=2)
        self._check_derivative(rows, precoders)

        def slopes(of: Callable[[ChannelOutcome], Array]) -> Any:
            return self.differentiated(
                lambda rows, beams: of(ChannelOutcome(self, rows, lambda: beams)), rows, precoders
            )[1]

        grad_rows, grad_precoders = slopes(self._own_values)
        self.reads_received_signals = grad_rows[:, :, : system.users].any() and grad_precoders.any()
        own = np.abs(grad_rows * rows).sum(axis=(1, 2, 3))
        if not own.any():
            problem = "ignores the phases, or is flat on the random channels that were tried"
            fix = "compute it from outcome.channel, and smooth any rounding, cut-off or comparison"
            warn(str(mistake(self.goal.value, f"{problem}; {fix}")))
            return 1.0
        of_rates = np.abs(slopes(lambda each: each.user_rates)[0] * rows).sum(axis=(1, 2, 3))
        is_alive = own > _SATURATED * own.max()
        return float(np.exp(np.log(of_rates[is_alive] / own[is_alive]).mean()))

    def _typical_value(self) -> float:
        """The `factor` has given the value the size of a sum rate, which needs no shrinking."""
        return float(self.system.users * self.system.widths.sum() / 1e6)


def _random_matrices(*shape: int) -> Array:
    return np.random.default_rng(1).standard_normal((*shape, 2)).view(complex)[..., 0]


def _of_samples(rows: Array, are_kept: Array) -> Array:
    return np.broadcast_to(rows, (len(are_kept), *rows.shape[-3:]))[are_kept]


def _each_value(goal: Goal, outcomes: ChannelOutcome, takes_differences: bool = False) -> Array:
    import autograd.numpy

    one_value = _value_by_differences if takes_differences else _value
    found = []
    for index in np.ndindex(outcomes.shape):
        with soft_extremes(float(outcomes.smoothing[index])):
            found.append(one_value(goal, lambda name, at=index: getattr(outcomes, name)[at]))  # type: ignore[misc]
    return 1.0 * autograd.numpy.array(found).reshape(outcomes.shape)


def _value(goal: Goal, field: Callable[[str], Array]) -> Any:
    value = goal.value(cast(Outcome, _OneOutcome(field)))
    array: Any = value if hasattr(value, "dtype") else np.asarray(value)
    if array.dtype.kind == "c":
        raise mistake(goal.value, "returned a complex number; take its np.real or np.abs")
    if array.shape or array.dtype.kind not in "iuf":
        what = f"an array of shape {array.shape}" if array.shape else repr(value)
        raise mistake(goal.value, f"returned {what}; return one real number")
    return value


def _value_by_differences(goal: Goal, field: Callable[[str], Array]) -> Any:
    """The goal sees plain arrays alone. Only the fields that it reads cost differences."""
    read: dict[str, Array] = {}
    _value(goal, lambda name: plain(read.setdefault(name, field(name))))

    def of_fields(*arrays: Array) -> float:
        moved = dict(zip(read, arrays, strict=True))
        return float(_value(goal, lambda x: moved[x] if x in moved else plain(field(x))))

    return by_differences(of_fields, *read.values())


def strengths(values: Array) -> Array:
    """|x|², in a form that autograd can follow, and whose second derivative is right at 0."""
    return np.real(values * np.conj(values))
