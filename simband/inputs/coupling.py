"""The user's own coupling, from arrays or Touchstone; and a system's, as Touchstone."""

import contextlib
from pathlib import Path

import numpy as np

from simband.arrays import Array, checked_array, transposed
from simband.circuit.band import all_frequencies
from simband.circuit.coupling import loaded_admittance, scattering
from simband.circuit.coupling.table import CouplingTable, reciprocity_flaw
from simband.errors import InputError, SettingError
from simband.inputs.arrays import check_exists, fitted_shape, naming, open_arrays
from simband.inputs.touchstone import TOUCHSTONE_SUFFIX, read_touchstone, scikit_rf
from simband.system import System

_MOST_FREQUENCIES = 64  # for each band, in an export
_FACES_MAY_DIFFER = 0.05


def load_coupling(path: str | Path, *, atoms: int, antennas: int) -> CouplingTable:
    """Read a stack's impedances from an .npz, HDF5, MATLAB or Touchstone file.

    Parameters
    ----------
    path : str or Path
        An array file has `frequencies` in Hz and `z_face` [frequency, atom, atom] in Ω. It may also
        have `z_gap` of the same shape, and `z_feed` [frequency, atom, antenna]. The ports of a
        Touchstone file are the antennas, then the first face, then the face one gap further on.
    atoms : int
        The number of atoms in one layer.
    antennas : int
        The number of transmitting antennas.

    Returns
    -------
    CouplingTable
        For `System(coupling=...)`.

    Examples
    --------
    >>> z_face, z_feed = np.tile(50 * np.eye(4), (2, 1, 1)), np.ones((2, 4, 2))
    >>> np.savez("face.npz", frequencies=[3e9, 4e9], z_face=z_face, z_feed=z_feed)
    >>> simband.load_coupling("face.npz", atoms=4, antennas=2).z_face.shape
    (2, 4, 4)
    """
    check_exists(path := Path(path))
    if TOUCHSTONE_SUFFIX.fullmatch(path.suffix):
        return _from_touchstone(path, atoms, antennas)
    with naming(path), open_arrays(path, ["frequencies", "z_face"], ["z_gap", "z_feed"]) as arrays:
        frequencies = checked_array("frequencies", arrays["frequencies"].read(), float).ravel()

        def block(name: str, columns: int) -> Array:
            expected = (len(frequencies), atoms, columns)
            if fitted_shape(arrays[name].shape, expected[1:]) != expected:
                raise InputError(
                    f"'{name}' has shape {arrays[name].shape}, expected {expected} as [frequency, "
                    "port, port]; reorder its axes, or set system.rows, system.columns and "
                    "system.antennas to match its number of ports"
                )
            return arrays[name].read().reshape(expected)

        z_face = block("z_face", atoms)
        z_gap = block("z_gap", atoms) if "z_gap" in arrays else None
        z_feed = block("z_feed", antennas) if "z_feed" in arrays else None
    return CouplingTable(frequencies, z_face, z_gap, z_feed, str(path))


def _from_touchstone(path: Path, atoms: int, antennas: int) -> CouplingTable:
    """One network: the antennas, then a face, then the face one gap further."""
    network = read_touchstone(path)
    frequencies = network.frequencies
    z = network.impedances()
    ports = z.shape[-1]
    first = slice(antennas, antennas + atoms)
    if ports not in (antennas + atoms, antennas + 2 * atoms):
        raise InputError(
            f"{path}: wrong number of ports: it has {ports}, expected {antennas + 2 * atoms} "
            f"({antennas} antennas, then two faces of {atoms} atoms); "
            "set system.rows, system.columns and system.antennas to match"
        )
    # The table keeps one of each pair of blocks, so only here can the two be compared.
    flaws = {}
    for frequency, matrix in zip(frequencies, z, strict=True):
        with contextlib.suppress(np.linalg.LinAlgError):  # the table calls that not passive
            if flaw := reciprocity_flaw(scattering(loaded_admittance(matrix, 50), 50), frequency):
                flaws[frequency] = flaw
    z = (z + transposed(z)) / 2
    z_face = z[:, first, first]
    z_feed = z[:, first, :antennas]
    if ports == antennas + atoms:
        return CouplingTable(frequencies, z_face, None, z_feed, str(path), flaws)
    second = slice(first.stop, None)
    other_face = z[:, second, second]
    z_gap = z[:, second, first]
    differences, sizes = np.linalg.norm([z_face - other_face, z_face], axis=(2, 3))
    doubts = dict.fromkeys(
        frequencies[differences > _FACES_MAY_DIFFER * sizes],
        "its two faces differ, and their mean is used; check that the ports run antennas, "
        "first face, second face",
    )
    z_face = (z_face + other_face) / 2
    return CouplingTable(frequencies, z_face, z_gap, z_feed, str(path), flaws, doubts)


def touchstone_text(system: System) -> str:
    """The system's coupling as S-parameters, in version 1 of the format."""
    skrf = scikit_rf()
    if refusal := system.hardware.export_refusal:
        raise SettingError(*refusal)
    nodes = []
    for band in sorted(system.bands, key=lambda band: band.frequency):
        count = min(band.subcarriers, _MOST_FREQUENCIES)
        nodes.append((band, np.linspace(band.frequencies[0], band.frequencies[-1], count)))
    coupling = system.hardware.impedances_at(nodes)
    antennas = system.antennas
    z0 = system.impedance
    z = np.pad(coupling.gap_network, ((0, 0), (antennas, 0), (antennas, 0)))
    z[:, :antennas, :antennas] = z0 * np.eye(antennas)
    z[:, antennas : antennas + system.atoms, :antennas] = coupling.z_feed
    z[:, :antennas, antennas : antennas + system.atoms] = transposed(coupling.z_feed)
    network = skrf.Network(
        frequency=skrf.Frequency.from_f(all_frequencies(nodes), unit="Hz"),
        s=scattering(loaded_admittance(z, z0), z0),
        z0=z0,
        name="coupling",
        comments=f" simband coupling. Ports: {antennas} antennas, "
        f"then two faces of {system.atoms} atoms.\n"
        " The antennas' own block and their coupling to the second face are placeholders.",
    )
    return str(network.write_touchstone(return_string=True, form="ri", skrf_comment=False))
