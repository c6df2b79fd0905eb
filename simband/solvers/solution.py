"""What phases and precoders really deliver."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from simband.arrays import Array, checked_array, chosen, squared
from simband.channel import channel_model
from simband.channel.model import snr_scale
from simband.channel.samples import LIKELY_DEGREES, Channels, check_channels
from simband.circuit.circuit import DIFFUSE
from simband.circuit.field import checked_field
from simband.circuit.threads import one_blas_thread
from simband.errors import InputError, warn
from simband.objective.goals.goal import Outcome
from simband.objective.memory import batch_size
from simband.precoding import precoding_for
from simband.precoding.precoding import Precoding
from simband.precoding.rates import DownlinkRate
from simband.system import System, check_system


@dataclass(frozen=True, eq=False)
class Solution:
    phases: Array  # [sample, layer, atom] in [0, 2π)
    precoders: Array  # [sample, subcarrier, antenna, user] in √W
    rate: Array  # [sample] in Mbit/s: the downlink rate of these phases and precoders
    evaluations: Array  # [sample]: how often the solver solved the stack
    seconds: Array  # [sample] of processor time, the last P1 included
    user_rates: Array | None = None  # [sample, user]
    effective_channel: Array | None = None  # the true H [sample, subcarrier, user, antenna]
    states: Array | None = None  # [sample, layer, atom]: rows of the cell table, if there is one
    radiated_power: Array | None = None  # [sample] in W

    def where(self, is_kept: Array, other: "Solution") -> "Solution":
        """This solution in the marked samples, and the other one in the rest."""
        pairs = zip(vars(self).values(), vars(other).values(), strict=True)
        merged: list[Any] = [None if a is None else chosen(is_kept, a, b) for a, b in pairs]
        return Solution(*merged)

    @staticmethod
    def joined(parts: Sequence["Solution"]) -> "Solution":
        columns = ([getattr(part, field.name) for part in parts] for field in fields(Solution))
        joined: list[Any] = [None if each[0] is None else np.concatenate(each) for each in columns]
        return Solution(*joined)


def delivered(
    system: System,
    channels: Channels,
    phases: Array,
    precoding: Precoding,
    last: Array | None = None,
    precoders: Array | None = None,
) -> tuple[Solution, Outcome]:
    """Design the precoders from estimated CSI, unless they are given, and compute the true rates.

    It also returns the outcome that the transmitter expects from its estimate.
    """
    model, widths = channel_model(system, channels), system.widths / 1e6
    outputs = tuple(dict.fromkeys(DIFFUSE + model.outputs))
    whole_field = checked_field(system.hardware, phases, outputs)
    field = whole_field[:, :, -len(model.outputs) * system.radiators :]
    channel = model.true_rows(channels).rows @ field
    estimate = model.estimated_rows(channels).rows @ field if system.csi_error else channel
    if precoders is None:
        shares = precoding.precoders(estimate, precoding.allocate(estimate, widths, last))
        precoders = shares * np.sqrt(system.power)
    user_rates, expected = (
        DownlinkRate(each, precoders / np.sqrt(system.power), widths).user_rates
        for each in (channel, estimate)
    )
    # The field is scaled so that a matched element sends out half of its amplitude.
    radiated = 4 * squared(whole_field[:, :, : system.radiators] @ precoders).sum(axis=(1, 2, 3))
    states = system.phase_levels.states
    solution = Solution(
        phases=phases,
        precoders=precoders,
        rate=user_rates.sum(axis=-1),
        evaluations=np.zeros(len(channels), int),
        seconds=np.zeros(len(channels)),
        user_rates=user_rates,
        effective_channel=channel / snr_scale(system),
        states=states.nearest(phases) if states else None,
        radiated_power=radiated,
    )
    return solution, Outcome(expected)


def evaluate(
    system: System,
    channels: Channels,
    phases: Array,
    precoders: Array | None = None,
    *,
    precoding: str = "water-filling",
    goal: str = "sum-rate",
) -> Solution:
    """Score a design as it is. Without `precoders` in √W, P1 finds them for `precoding` and `goal`.

    One set of phases or precoders serves all samples. Its phases may be flat, and with no SIM
    they are ignored.
    """
    check_system(system)
    check_channels(channels, system)
    rule, count, shape = precoding_for(system, precoding, goal), len(channels), system.phase_shape
    axes = dict(zip(("layer", "atom"), shape, strict=True))
    phases = checked_array("phases", phases if system.has_phases else [], float)
    if phases.shape == (shape[0] * shape[1],):
        phases = phases.reshape(shape)
    phases = _for_each_sample("phases", phases, count, axes)
    if (widest := np.abs(phases).max(initial=0)) > LIKELY_DEGREES:
        warn(f"'phases' reach {widest:.0f}, and are read as radians, not degrees")
    if not np.allclose(
        np.exp(1j * system.phase_levels.nearest(phases)), np.exp(1j * phases), atol=1e-6
    ):
        warn("'phases' are not among those that the hardware can take; they are scored as they are")
    if precoders is not None:
        axes = {"subcarrier": system.subcarriers, "antenna": system.antennas, "user": system.users}
        precoders = checked_array("precoders", precoders, complex)
        precoders = _for_each_sample("precoders", precoders, count, axes)
        if (spent := squared(precoders).sum(axis=(1, 2, 3)).max()) > system.power * (1 + 1e-6):
            warn(f"'precoders' send up to {spent:.6g} W, and system.power is {system.power:.6g} W")
    size, parts = batch_size(system), []
    with one_blas_thread():
        for first in range(0, count, size):
            batch, part = slice(first, first + size), channels.part(first, first + size)
            given = None if precoders is None else precoders[batch]
            parts.append(delivered(system, part, phases[batch], rule, precoders=given)[0])
    return Solution.joined(parts)


def _for_each_sample(name: str, values: Array, count: int, axes: dict[str, int]) -> Array:
    each = tuple(axes.values())
    if values.shape not in (each, (1, *each), (count, *each)):
        raise InputError(
            f"'{name}' has shape {values.shape}, expected {(count, *each)} as "
            f"[sample, {', '.join(axes)}]; reorder its axes, or change the system to match"
        )
    return np.broadcast_to(values, (count, *each))
