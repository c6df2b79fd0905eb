"""How much memory a system needs, and how many channels to take at once."""

import math

from simband.channel import fading_model
from simband.channel.fading import fading_shape
from simband.circuit.field import NODE_COUNTS
from simband.circuit.hardware import COMPLEX
from simband.system import System

_BATCH = 20  # enough to hide Python's overhead, and few enough to stay in the cache
_BATCH_BYTES = 2**28


def expected_node_count(system: System) -> int:
    """A generous guess at the nodes of all bands together, made without solving anything."""
    return sum(
        min(band.subcarriers, NODE_COUNTS[-1], 3 + math.ceil(400 * band.width / band.frequency))
        for band in system.bands
    )


def link_bytes(system: System) -> int:
    """One channel's fading, field and precoders, with their working copies."""
    ports = system.users + system.antennas
    rows = system.link.fading_rows
    outputs = system.radiators * len(fading_model(system).outputs)
    rows_and_field = 4 * outputs * (rows + system.antennas + len(system.targets or ()))
    return COMPLEX * system.subcarriers * (rows_and_field + 6 * ports**2 + 100 * system.users)


def stack_bytes(system: System) -> int:
    """One channel's waves and factors."""
    nodes = expected_node_count(system)
    return sum(stack.stack_bytes(nodes) for stack in system.link.stacks)


def training_channel_bytes(system: System) -> int:
    """One training channel's fading, and the rows that are made from it."""
    copies = 4 * len(fading_model(system).outputs) - 2
    return COMPLEX * copies * math.prod(fading_shape(system))


def batch_size(system: System) -> int:
    """It depends on the system alone, so that results do not depend on the machine."""
    return max(1, min(_BATCH, _BATCH_BYTES // (stack_bytes(system) + link_bytes(system))))


def solving_bytes(system: System, channels: int) -> int:
    """An estimate of the peak while one batch of that many channels is solved."""
    nodes = expected_node_count(system)
    networks = sum(stack.network_bytes(nodes) for stack in system.link.stacks)
    networks += COMPLEX * nodes * system.subcarriers
    return networks + min(channels, batch_size(system)) * (stack_bytes(system) + link_bytes(system))
