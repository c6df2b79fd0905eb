"""What phases and precoders really deliver."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from simband.arrays import Array, checked_array, chosen, squared
from simband.channel.model import estimated_rows, snr_scale, true_rows
from simband.channel.samples import LIKELY_DEGREES, Channels, check_channels
from simband.circuit.cells.atoms import nearest_phases, nearest_states
from simband.circuit.circuit import DIFFUSE
from simband.circuit.field import checked_field
from simband.circuit.threads import one_blas_thread
from simband.errors import InputError, warn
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
    estimated_rates: Array | None = None  # [sample, user], on the estimated channel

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
    link: Precoding,
    last: Array | None = None,
    precoders: Array | None = None,
) -> Solution:
    """P1 on what the transmitter knows, unless `precoders` are given, judged on the truth."""
    truth, widths = true_rows(system, channels), system.widths / 1e6
    outputs = tuple(dict.fromkeys(DIFFUSE + truth.outputs))
    whole_field = checked_field(system, phases, outputs)
    field = whole_field[:, :, -truth.rows.shape[-1] :]
    channel = truth.rows @ field
    known = estimated_rows(system, channels).rows @ field if system.csi_error else channel
    if precoders is None:
        shares = link.precoders(known, link.allocate(known, widths, last))
        precoders = shares * np.sqrt(system.power)
    user_rates, designed = (
        DownlinkRate(each, precoders / np.sqrt(system.power), widths).user_rates
        for each in (channel, known)
    )
    # The field is scaled so that a matched element sends out half of its amplitude.
    radiated = 4 * squared(whole_field[:, :, : system.radiators] @ precoders).sum(axis=(1, 2, 3))
    return Solution(
        phases=phases,
        precoders=precoders,
        rate=user_rates.sum(axis=-1),
        evaluations=np.zeros(len(channels), int),
        seconds=np.zeros(len(channels)),
        user_rates=user_rates,
        effective_channel=channel / snr_scale(system),
        states=nearest_states(system, phases),
        radiated_power=radiated,
        estimated_rates=designed,
    )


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
    link, count = precoding_for(system, precoding, goal), len(channels)
    axes = {"layer": system.layers, "atom": system.atoms}
    phases = checked_array("phases", phases if system.layers else [], float)
    if phases.shape == (system.layers * system.atoms,):
        phases = phases.reshape(system.layers, system.atoms)
    phases = _for_each_sample("phases", phases, count, axes)
    if (widest := np.abs(phases).max(initial=0)) > LIKELY_DEGREES:
        warn(f"'phases' reach {widest:.0f}, and are read as radians, not degrees")
    if not np.allclose(np.exp(1j * nearest_phases(system, phases)), np.exp(1j * phases), atol=1e-6):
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
            parts.append(delivered(system, part, phases[batch], link, precoders=given))
    return Solution.joined(parts)


def _for_each_sample(name: str, values: Array, count: int, axes: dict[str, int]) -> Array:
    each = tuple(axes.values())
    if values.shape not in (each, (1, *each), (count, *each)):
        raise InputError(
            f"'{name}' has shape {values.shape}, expected {(count, *each)} as "
            f"[sample, {', '.join(axes)}]; reorder its axes, or change the system to match"
        )
    return np.broadcast_to(values, (count, *each))
