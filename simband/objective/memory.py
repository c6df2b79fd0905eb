"""How much memory a system needs, and how many channels to take at once."""

from simband.circuit.footprint import COMPLEX, network_bytes, stack_bytes
from simband.circuit.nodes import expected_node_count
from simband.system import System

_BATCH = 20  # enough to hide Python's overhead, and few enough to stay in the cache
_BATCH_BYTES = 2**28


def link_bytes(system: System) -> int:
    """One channel's fading, field and precoders, with their working copies."""
    ends = system.users + system.antennas
    outputs = system.radiators * (1 if system.rician_factor_db is None else 2)
    return COMPLEX * system.subcarriers * (4 * outputs * ends + 6 * ends**2 + 100 * system.users)


def batch_size(system: System) -> int:
    """It depends on the system alone, so that results do not depend on the machine."""
    return max(1, min(_BATCH, _BATCH_BYTES // _channel_bytes(system)))


def solving_bytes(system: System, channels: int) -> int:
    """An estimate of the peak while one batch of that many channels is solved."""
    nodes = expected_node_count(system)
    networks = network_bytes(system, nodes) + COMPLEX * nodes * system.subcarriers
    return networks + min(channels, batch_size(system)) * _channel_bytes(system)


def _channel_bytes(system: System) -> int:
    return stack_bytes(system, expected_node_count(system)) + link_bytes(system)
