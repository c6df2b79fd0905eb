"""The paper's formula as it is written: the reference for tests and benchmarks."""

import numpy as np

from simband.arrays import Array
from simband.circuit.cells.atoms import Atoms
from simband.circuit.coupling.impedances import Impedances, semidefinite_root
from simband.system import System


def subcarrier_impedances(system: System) -> Impedances:
    bands = [system.hardware.impedances(band, band.frequencies) for band in system.bands]
    return Impedances(*map(np.concatenate, zip(*bands, strict=True)))


def interconnection(z: Impedances, layers: int) -> Array:
    """Z_SS [frequency, port, port]. Ports run layer by layer, the input face first."""
    count, atoms, _ = z.z_face.shape
    matrix = np.zeros((count, 2 * layers * atoms, 2 * layers * atoms), complex)
    matrix[:, :atoms, :atoms] = matrix[:, -atoms:, -atoms:] = z.z_face
    for gap in range(layers - 1):
        ports = slice((2 * gap + 1) * atoms, (2 * gap + 3) * atoms)
        matrix[:, ports, ports] = z.gap_network
    return matrix


def load(system: System, phases: Array) -> Array:
    """Z_S(Φ) [subcarrier or 1, port, port]. It is infinite where a lossless t is ±1."""
    atoms = Atoms(system.hardware, [(band, band.frequencies) for band in system.bands])
    angle = -1j * np.log(atoms.transmission(phases.ravel()))
    ports = np.arange(2 * phases.size).reshape(system.layers, 2, system.atoms)
    inputs, outputs = ports[:, 0].ravel(), ports[:, 1].ravel()
    matrix = np.zeros((len(angle), ports.size, ports.size), complex)
    matrix[:, inputs, inputs] = matrix[:, outputs, outputs] = 1 / np.tan(angle)
    matrix[:, inputs, outputs] = matrix[:, outputs, inputs] = 1 / np.sin(angle)
    return 1j * system.impedance * matrix


def dense_field(system: System, phases: Array) -> Array:
    """[subcarrier, atom, antenna]: √Z0·(Re z_face)^½·G[last face, first face]·z_feed/(2·Z0)."""
    z, atoms = subcarrier_impedances(system), system.atoms
    transfer = np.linalg.inv(interconnection(z, system.layers) + load(system, phases))
    through = transfer[:, -atoms:, :atoms] @ z.z_feed
    return semidefinite_root(z.z_face.real) @ through / (2 * np.sqrt(system.impedance))
