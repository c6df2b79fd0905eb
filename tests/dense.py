"""The circuit as docs/model.md writes it: the reference for tests and benchmarks.

The formulas are those of examples/paper.py, which this file applies to any system's settings. Only
a user's coupling table, which is data and no formula, is read through simband.
"""

import runpy
from pathlib import Path
from types import SimpleNamespace
from typing import NamedTuple

import numpy as np

from simband.arrays import Array
from simband.system import System

paper = SimpleNamespace(**runpy.run_path(str(Path(__file__).parents[1] / "examples" / "paper.py")))
C = paper.c
self_impedance = paper.self_impedance
mutual_impedance = paper.mutual_impedance
root = paper.root


class Impedances(NamedTuple):
    """In Ω, each as [subcarrier, to, from]."""

    z_face: Array
    z_gap: Array
    z_feed: Array


def wavelength(system: System) -> float:
    return C / (system.reference_frequency or min(band.frequency for band in system.bands))


def places(system: System, rows: int, columns: int, pitch: float, z: float = 0.0) -> Array:
    """[element, xyz] in m, row after row with the columns along x."""
    return paper.grid(rows, columns, pitch, z) * wavelength(system)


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
    elements = antennas(system), layer(system, 0), layer(system, 1)
    return Impedances(*paper.couplings(k, *elements, antenna, atom))


def interconnection(z: Impedances, layers: int) -> Array:
    """Z_SS [frequency, port, port]."""
    return paper.interconnection(z.z_face, z.z_gap, layers)


def load(system: System, phases: Array) -> Array:
    """Z_S(Φ) [1, port, port], for all subcarriers. It is infinite where a lossless t is ±1."""
    assert system.cell == "ideal", "see written_out.py"
    # t = e^(j·angle), so a loss is an imaginary part of the angle.
    angles = phases.reshape(system.layers, -1) + 1j * system.insertion_loss_db * np.log(10) / 20
    return paper.load(angles, system.impedance)[None]


def dense_field(system: System, phases: Array) -> Array:
    """[subcarrier, atom, antenna]: √Z0·(Re z_face)^½·G[last face, first face]·z_feed/(2·Z0)."""
    z, atoms = subcarrier_impedances(system), system.atoms
    transfer = np.linalg.inv(interconnection(z, system.layers) + load(system, phases))
    through = transfer[:, -atoms:, :atoms] @ z.z_feed
    return root(z.z_face.real) @ through / (2 * np.sqrt(system.impedance))
