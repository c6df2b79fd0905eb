"""How much memory the hardware's model takes."""

from simband.circuit.models import LARGE_FACE
from simband.system import System

COMPLEX = 16  # bytes


def network_bytes(system: System, nodes: int) -> int:
    """The fixed blocks, at their peak while they are made."""
    if system.layers and system.model == "cascade" and system.atoms > LARGE_FACE:
        return nodes * (3 * system.atoms**2 + 30 * COMPLEX * system.atoms)
    blocks = 4 if system.model == "cascade" else 16
    return COMPLEX * nodes * blocks * system.radiators**2


def stack_bytes(system: System, nodes: int) -> int:
    """One channel's waves, and its factors, on which an iteration too may fall back."""
    for_each_atom = 4 + 4 * system.antennas
    if system.model == "circuit":
        for_each_atom = 3 * system.atoms + 8 * system.antennas
    return COMPLEX * nodes * system.layers * system.atoms * for_each_atom
