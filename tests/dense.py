"""The circuit as docs/model.md writes it: the reference for tests and benchmarks.

It reads a system's settings, and computes all else itself. Only a user's coupling table, which is
data and no formula, is read through simband.
"""

from typing import NamedTuple

import numpy as np

from simband.arrays import Array
from simband.system import System

C = 299_792_458


class Impedances(NamedTuple):
    """In Ω, each as [subcarrier, to, from]."""

    z_face: Array
    z_gap: Array
    z_feed: Array


def self_impedance(k: float, radius: float) -> complex:
    """z_self/Z0 of a Chu antenna."""
    u = 1j * k * radius
    return 1 / u + u / (1 + u)


def mutual_impedance(k: float, offset: Array) -> Array:
    """The factor g for offsets [..., xyz], and 0 where two elements coincide."""
    r = np.linalg.norm(offset, axis=-1)
    with np.errstate(divide="ignore", invalid="ignore"):
        x = k * r
        cos = offset[..., 1] / r
        bracket = (1 - cos**2) / x - (1 - 3 * cos**2) * (1j / x**2 + 1 / x**3)
        return np.where(r > 0, 3j / 2 * np.exp(-1j * x) * bracket, 0)


def wavelength(system: System) -> float:
    return C / (system.reference_frequency or min(band.frequency for band in system.bands))


def places(system: System, rows: int, columns: int, pitch: float, z: float = 0.0) -> Array:
    """[element, xyz] in m, row after row with the columns along x."""
    grid = [
        (c - (columns - 1) / 2, r - (rows - 1) / 2) for r in range(rows) for c in range(columns)
    ]
    return np.array([(x * pitch, y * pitch, z) for x, y in grid]) * wavelength(system)


def antennas(system: System) -> Array:
    rows = system.antenna_rows
    return places(system, rows, system.antennas // rows, system.antenna_pitch)


def layer(system: System, index: int) -> Array:
    gap = system.layer_gap or system.depth / system.layers
    z = system.depth - (system.layers - 1 - index) * gap
    return places(system, system.rows, system.columns, system.pitch, z)


def subcarrier_impedances(system: System) -> Impedances:
    assert system.model == "circuit" and system.ground_plane is None, "see written_out.py"
    if system.coupling is not None:
        bands = [system.hardware.impedances(band, band.frequencies) for band in system.bands]
        return Impedances(*map(np.concatenate, zip(*bands, strict=True)))
    each = [_chu_impedances(system, 2 * np.pi * frequency / C) for frequency in system.frequencies]
    return Impedances(*map(np.array, zip(*each, strict=True)))


def _chu_impedances(system: System, k: float) -> Impedances:
    atom, antenna = (
        system.impedance * self_impedance(k, radius * wavelength(system))
        for radius in (system.atom_radius or system.pitch / 2, system.antenna_radius)
    )
    first, second = layer(system, 0), layer(system, 1)

    def factors(targets: Array, sources: Array) -> Array:
        return mutual_impedance(k, targets[:, None] - sources)

    return Impedances(
        z_face=atom * np.eye(len(first)) + atom.real * factors(first, first),
        z_gap=atom.real * factors(second, first),
        z_feed=np.sqrt(atom.real * antenna.real) * factors(first, antennas(system)),
    )


def interconnection(z: Impedances, layers: int) -> Array:
    """Z_SS [frequency, port, port]. Ports run layer by layer, the input face first."""
    count, atoms, _ = z.z_face.shape
    matrix = np.zeros((count, 2 * layers * atoms, 2 * layers * atoms), complex)
    matrix[:, :atoms, :atoms] = matrix[:, -atoms:, -atoms:] = z.z_face
    for gap in range(layers - 1):
        ports = slice((2 * gap + 1) * atoms, (2 * gap + 3) * atoms)
        matrix[:, ports, ports] = np.block(
            [[z.z_face, z.z_gap.swapaxes(1, 2)], [z.z_gap, z.z_face]]
        )
    return matrix


def load(system: System, phases: Array) -> Array:
    """Z_S(Φ) [1, port, port], for all subcarriers. It is infinite where a lossless t is ±1."""
    assert system.cell == "ideal", "see written_out.py"
    # t = e^(j·angle), so a loss is an imaginary part of the angle.
    angle = phases.ravel() + 1j * system.insertion_loss_db * np.log(10) / 20
    ports = np.arange(2 * phases.size).reshape(system.layers, 2, system.atoms)
    inputs, outputs = ports[:, 0].ravel(), ports[:, 1].ravel()
    matrix = np.zeros((1, ports.size, ports.size), complex)
    matrix[:, inputs, inputs] = matrix[:, outputs, outputs] = 1 / np.tan(angle)
    matrix[:, inputs, outputs] = matrix[:, outputs, inputs] = 1 / np.sin(angle)
    return 1j * system.impedance * matrix


def root(matrices: Array) -> Array:
    """The symmetric root of real semi-definite matrices [..., n, n]."""
    values, vectors = np.linalg.eigh(matrices)
    return vectors * np.sqrt(np.maximum(values, 0))[..., None, :] @ vectors.swapaxes(-1, -2)


def dense_field(system: System, phases: Array) -> Array:
    """[subcarrier, atom, antenna]: √Z0·(Re z_face)^½·G[last face, first face]·z_feed/(2·Z0)."""
    z, atoms = subcarrier_impedances(system), system.atoms
    transfer = np.linalg.inv(interconnection(z, system.layers) + load(system, phases))
    through = transfer[:, -atoms:, :atoms] @ z.z_feed
    return root(z.z_face.real) @ through / (2 * np.sqrt(system.impedance))
