"""How much memory a system needs, and how many channels to take at once."""

from simband.circuit.nodes import expected_node_count
from simband.circuit.system import System

_COMPLEX = 16
_BATCH = 20  # enough to hide Python's overhead, and few enough to stay in the cache
_BATCH_BYTES = 2**28


def factor_bytes(system: System, nodes: int) -> int:
    """One channel's factors and waves."""
    return (
        _COMPLEX * nodes * system.layers * system.atoms * (3 * system.atoms + 8 * system.antennas)
    )


def link_bytes(system: System) -> int:
    """One channel's fading, field and precoders, with their working copies."""
    ends = system.users + system.antennas
    return (
        _COMPLEX * system.subcarriers * (4 * system.atoms * ends + 6 * ends**2 + 100 * system.users)
    )


def batch_size(system: System) -> int:
    """It depends on the system alone, so that results do not depend on the machine."""
    return max(1, min(_BATCH, _BATCH_BYTES // _channel_bytes(system)))


def solving_bytes(system: System) -> int:
    """An estimate of the peak while one batch is solved."""
    nodes = expected_node_count(system)
    networks = _COMPLEX * nodes * (16 * system.atoms**2 + system.subcarriers)
    return networks + batch_size(system) * _channel_bytes(system)


def _channel_bytes(system: System) -> int:
    return factor_bytes(system, expected_node_count(system)) + link_bytes(system)
