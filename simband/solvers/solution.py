"""What phases and precoders really deliver."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Any

import numpy as np

from simband.arrays import Array, checked_array, chosen, squared
from simband.channel import channel_model
from simband.channel.model import snr_scale, with_targets
from simband.channel.plausibility import check_radians, check_received_power
from simband.channel.samples import Channels, check_channels
from simband.circuit.threads import one_blas_thread
from simband.errors import InputError, each_warning_once, warn
from simband.goals import goal_for
from simband.goals.goal import Goal, Outcome
from simband.goals.penalised import Penalised
from simband.objective.measures import measured
from simband.objective.memory import batch_size
from simband.precoding import PRECODING_NAMES, precoding_for, rule_like
from simband.precoding.goal_step import Rows
from simband.precoding.precoder import ON_BUDGET, Precoder
from simband.precoding.precoding import Precoding
from simband.precoding.required_gains import final_allocation
from simband.system import System, check_system

_DESIGNED_WITH: ContextVar[tuple[Any, Any] | None] = ContextVar("design", default=None)


@dataclass(frozen=True, eq=False, kw_only=True)
class Solution:
    """Phases and precoders for each sample, and what they deliver on the true channel.

    An attribute is None where the system lacks the key that it needs.

    Attributes
    ----------
    phases : array [sample, layer, atom]
        In radians, from 0 up to 2π. A receiver's layers come last, from its antennas outwards.
    precoders : complex array [sample, subcarrier, antenna, user]
        W, in √W.
    rate : array [sample]
        The sum rate in Mbit/s, whatever the goal is.
    evaluations, seconds : array [sample]
        How often the solver solved the stack, and the channel's share of its batch's processor
        time, with the last precoder design. For a latency, solve one channel at a time.
    user_rates : array [sample, user]
        In Mbit/s. With `svd` they are the rates of the streams.
    band_rates : array [sample, band]
        Each band's part of the sum rate, in Mbit/s.
    effective_channel : complex array [sample, subcarrier, user, antenna]
        The true H, from the antennas to the users.
    states : int array [sample, layer, atom]
        Each atom's row in the cell table.
    score : array [sample]
        The value of the goal, in the goal's own unit.
    power, radiated_power : array [sample]
        The power of the precoders, and the power that leaves the last face, in W.
    weighted_rate : array [sample]
        The sum of the rates times `system.weights`, in Mbit/s.
    efficiency : array [sample]
        The energy efficiency under `system.consumption`, in Mbit/J.
    target_gain : array [sample, target]
        The gain towards each of `system.targets`, in dBi.
    feasible : bool array [sample]
        Whether every target has its `min_gain_db`, to within 0.1 dB.
    distances, azimuths : array [sample, user]
        The users' places in m and degrees, where they are drawn or have a direct ray.

    Examples
    --------
    >>> system = simband.System(rows=2, columns=2, distance=5)
    >>> channels = simband.draw_channels(system, 2)
    >>> solution = simband.solve(system, simband.make_solver("gd"), channels)
    >>> np.allclose(solution.user_rates.sum(axis=1), solution.rate)
    True
    """

    phases: Array
    precoders: Array
    rate: Array
    evaluations: Array
    seconds: Array
    user_rates: Array | None = None
    effective_channel: Array | None = None
    states: Array | None = None
    score: Array | None = None
    power: Array | None = None
    radiated_power: Array | None = None
    weighted_rate: Array | None = None
    efficiency: Array | None = None
    target_gain: Array | None = None
    feasible: Array | None = None
    distances: Array | None = None
    azimuths: Array | None = None
    band_rates: Array | None = None

    def where(self, is_kept: Array, other: "Solution") -> "Solution":
        """This solution in the marked samples, and the other one in the rest."""
        return _combined([self, other], lambda both: chosen(is_kept, *both))

    @staticmethod
    def joined(parts: Sequence["Solution"]) -> "Solution":
        """The samples of several solutions, one after the other."""
        return _combined(parts, np.concatenate)


def _combined(parts: Sequence[Solution], combine: Callable[[list[Array]], Array]) -> Solution:
    names = (name for name, values in vars(parts[0]).items() if values is not None)
    return Solution(**{name: combine([getattr(part, name) for part in parts]) for name in names})


def delivered(
    system: System,
    channels: Channels,
    phases: Array,
    precoding: Precoding,
    goal: Penalised,
    last: Array | None = None,
    precoders: Array | None = None,
) -> tuple[Solution, Array]:
    """Design the precoders from estimated CSI, unless they are given, and compute the true rates.

    It also returns the objective's value [sample] that the transmitter expects from its estimate.
    """
    model = channel_model(system, channels)
    bandwidths = system.widths / 1e6
    users = system.users
    judge, truth = goal.on(model.true_rows(channels))
    planner = judge
    fields = system.link.checked_fields(phases, with_targets(system, truth).outputs)
    channel = estimate = fields.matrix(with_targets(system, truth).rows)
    if system.csi_error or channels.estimate is not None:
        planner, believed = goal.on(model.estimated_rows(channels))
        estimate = fields.matrix(with_targets(system, believed).rows)

    def as_read(matrix: Array, targets: int | None = None) -> Array:
        """As a goal reads it: with so many targets' rows, and then any stack's."""
        rows = matrix[:, :, : None if targets is None else users + targets]
        return np.concatenate([rows, fields.transmitter], axis=2) if truth.with_field else rows

    if precoders is None:
        if goal.reads_channel:
            precoding = precoding.for_goal(planner) or precoding
        known = as_read(estimate, goal.targets)
        allocation = final_allocation(precoding, planner, known, bandwidths, last)
        precoders = precoding.precoders(known, allocation) * np.sqrt(system.power)
        # A user's solver may have held powers of its own.
        spent = squared(precoders).sum(axis=(1, 2, 3), keepdims=True) / system.power
        precoders = precoders / np.sqrt(np.where(spent > ON_BUDGET, spent, 1))
    shares = precoders / np.sqrt(system.power)
    rows = Rows.of(channel, users)
    rate = precoding.delivered(rows.users, shares, bandwidths)
    outcome = Outcome(
        user_rates=rate.user_rates,
        power=squared(precoders).sum(axis=(1, 2, 3)),
        target_gains=rows.gains(shares),
    )
    as_estimated = precoding.delivered(Rows.of(estimate, users).users, shares, bandwidths)
    expected = outcome._replace(user_rates=as_estimated.user_rates)
    states = system.phase_levels.states
    is_in_band = system.band_of_subcarrier[:, None] == np.arange(len(system.bands))
    effective_channel = rows.users / snr_scale(system)
    check_received_power(system, effective_channel, precoders)
    solution = Solution(
        phases=phases,
        precoders=precoders,
        evaluations=np.zeros(len(channels), int),
        seconds=np.zeros(len(channels)),
        effective_channel=effective_channel,
        states=states.nearest(phases) if states else None,
        band_rates=rate.rates @ is_in_band,
        radiated_power=fields.radiated_power(precoders),
        **measured(goal.goal, judge.seen(outcome, as_read(channel), shares)),
        **model.places(channels),
    )
    return solution, planner.values(planner.seen(expected, as_read(estimate), shares))


def evaluate(
    system: System,
    channels: Channels,
    phases: Array,
    precoders: Array | None = None,
    *,
    precoding: str | Precoder | None = None,
    goal: str | Goal | None = None,
) -> Solution:
    """Compute what a design from elsewhere delivers. Nothing is rounded or rescaled.

    Parameters
    ----------
    system : System
    channels : Channels
    phases : array [sample, layer, atom]
        In radians. One set, which may be flat, serves all samples. With no SIM they are ignored.
    precoders : complex array [sample, subcarrier, antenna, user], optional
        In √W, within the budget. One set serves all samples. By default `precoding` designs them
        for `goal`.
    precoding : str or Precoder, optional
        As in `solver.precoding`. With "svd", the streams are decoded jointly. Within a measure, it
        is by default that of the method which made the design. Elsewhere it is "water-filling",
        but precoders for a receiver must name theirs, unless they are diagonal.
    goal : str or Goal, optional
        As in `solver.goal`. It decides the solution's `score`. Within a measure, it is by default
        the method's too, and elsewhere "sum-rate".

    Returns
    -------
    Solution

    Examples
    --------
    >>> system = simband.System(rows=2, columns=2, distance=5)
    >>> channels = simband.draw_channels(system, 3)
    >>> simband.evaluate(system, channels, np.ones((2, 4))).precoders.shape
    (3, 8, 2, 2)
    """
    check_system(system)
    check_channels(channels, system)
    of_method = _DESIGNED_WITH.get()
    is_decoding_known = bool(precoding or of_method) or system.receiver_layers is None
    usual_precoding, usual_goal = of_method or ("water-filling", "sum-rate")
    if precoders is None and precoding and not goal:
        usual_goal = "sum-rate"  # another precoding may not serve the method's goal
    precoding = precoding or usual_precoding
    aim = goal_for(system, goal or usual_goal)
    count = len(channels)
    shape = system.phase_shape
    # A design with its own precoders can be judged by any goal, whatever precoding is named.
    if precoders is None:
        rule = precoding_for(system, precoding, aim)
    else:
        rule = rule_like(PRECODING_NAMES.checked("precoding", precoding))
    axes = dict(zip(("layer", "atom"), shape, strict=True))
    phases = checked_array("phases", phases if system.has_phases else [], float)
    if phases.shape == (shape[0] * shape[1],):
        phases = phases.reshape(shape)
    phases = _for_each_sample("phases", phases, count, axes)
    check_radians(phases)
    nearest = system.phase_levels.nearest(phases)
    if not np.allclose(np.exp(1j * nearest), np.exp(1j * phases), atol=1e-6):
        warn("'phases' are not among those that the hardware can take; they are scored as they are")
    if precoders is not None:
        axes = {"subcarrier": system.subcarriers, "antenna": system.antennas, "user": system.users}
        precoders = checked_array("precoders", precoders, complex)
        precoders = _for_each_sample("precoders", precoders, count, axes)
        if (spent := squared(precoders).sum(axis=(1, 2, 3)).max()) > system.power * ON_BUDGET:
            raise InputError(
                f"'precoders' send up to {spent:.6g} W, and system.power is {system.power:.6g} W; "
                "scale them down, or raise system.power"
            )
        if not is_decoding_known and (precoders * (1 - np.eye(*precoders.shape[-2:]))).any():
            raise InputError(
                "'precoding' must say how the receiver decodes these precoders' streams; pass "
                "precoding='svd' for jointly, or another for one at each antenna"
            )
    size = batch_size(system)
    parts = []
    with one_blas_thread(), each_warning_once():
        for first in range(0, count, size):
            batch = slice(first, first + size)
            part = channels.part(first, first + size)
            given = None if precoders is None else precoders[batch]
            parts.append(delivered(system, part, phases[batch], rule, aim, precoders=given)[0])
    return Solution.joined(parts)


@contextmanager
def designed_with(precoding: str | Precoder, goal: str | Goal) -> Iterator[None]:
    """Within the block, `evaluate` judges a design as the method that made it was judged."""
    token = _DESIGNED_WITH.set((precoding, goal))
    try:
        yield
    finally:
        _DESIGNED_WITH.reset(token)


def _for_each_sample(name: str, values: Array, count: int, axes: dict[str, int]) -> Array:
    each = tuple(axes.values())
    if values.shape not in (each, (1, *each), (count, *each)):
        raise InputError(
            f"'{name}' has shape {values.shape}, expected {(count, *each)} as "
            f"[sample, {', '.join(axes)}]; reorder its axes, or change the system to match"
        )
    return np.broadcast_to(values, (count, *each))
