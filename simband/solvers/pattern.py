"""The gain of a design towards any direction, at any frequency."""

from typing import Any

import numpy as np

from simband.arrays import Array, checked_array, squared
from simband.channel.plausibility import check_radians
from simband.circuit.band import Band, gigahertz
from simband.circuit.circuit import DIRECT
from simband.circuit.field import exact_field
from simband.circuit.geometry import directions
from simband.circuit.hardware import Hardware
from simband.circuit.threads import one_blas_thread
from simband.errors import InputError
from simband.system import System, check_system

_VALUES_AT_ONCE = 2**21  # of the steering vectors


def pattern(
    system: System,
    phases: Any,
    precoders: Any,
    azimuth: Any,
    elevation: Any = 0.0,
    *,
    frequencies: Any = None,
) -> Array:
    """Compute the transmitter's gain in dBi for one design, over angles and frequencies.

    With a the far field of the last face towards a direction and G the field from the antennas to
    that face, the gain at frequency f is ‖a(f)·G(f)·W‖² / ‖W‖², where W is the precoder of the
    subcarrier nearest to f. The phases stay as they are, so a wide band shows its beam squint.

    Without `frequencies` it is the gain of the whole signal, Σₙ ‖aₙ·Gₙ·Wₙ‖² / `system.power` over
    the subcarriers n. That is what `Solution.target_gain` reports.

    Parameters
    ----------
    system : System
    phases : array [layer, atom]
        In radians, as `solution.phases[0]`. A receiver's layers play no part.
    precoders : complex array [subcarrier, antenna, stream]
        In √W, as `solution.precoders[0]`.
    azimuth, elevation : arrays that broadcast to one shape [...]
        In degrees from broadside, from -90 to 90.
    frequencies : float or array [frequency], optional
        In Hz. With a table for the cell or the coupling, they must lie within the bands.

    Returns
    -------
    array [frequency, ...], or [...] for a single frequency or none
        In dBi. It is -inf where nothing is sent.

    Examples
    --------
    >>> system = simband.System(rows=2, columns=2, distance=5, targets=[{"azimuth": 30}])
    >>> found = simband.solve(system, simband.make_solver("gd"), simband.draw_channels(system, 1))
    >>> design = found.phases[0], found.precoders[0]
    >>> np.allclose(simband.pattern(system, *design, 30), found.target_gain[0])
    True
    >>> simband.pattern(system, *design, np.arange(-90, 91), frequencies=[3.4e9, 3.6e9]).shape
    (2, 181)
    """
    check_system(system)
    streams = checked_array("precoders", precoders, complex).shape[-1:]
    shape = system.subcarriers, system.antennas, *streams
    precoders = _one_design("precoders", precoders, complex, shape, "subcarrier, antenna, stream")
    phases = _one_design("phases", phases, float, system.phase_shape, "layer, atom")
    check_radians(phases)
    towards = _directions(azimuth, elevation)

    def power(frequency: float) -> Array:
        """[...]: what the nearest subcarrier sends that way, if it is moved to this frequency."""
        subcarrier = np.abs(system.frequencies - frequency).argmin()
        band = _band_for(system, subcarrier, frequency)
        stack = phases[None, : system.layers]
        field = exact_field(system.hardware, band, np.array([frequency]), stack, DIRECT)[0, 0]
        waves = field @ precoders[subcarrier]
        if frequencies is not None:
            waves /= np.linalg.norm(precoders[subcarrier]) or 1
        sent = power_towards(system.hardware, frequency, waves, towards.reshape(-1, 3))
        return sent.reshape(towards.shape[:-1])

    with one_blas_thread(), np.errstate(divide="ignore"):
        if frequencies is None:
            return 10 * np.log10(sum(map(power, system.frequencies)) / system.power)
        asked = checked_array("frequencies", frequencies, float)
        by_frequency = [power(each) for each in asked.ravel()]
        gains = np.reshape(by_frequency, asked.shape + towards.shape[:-1])
        return 10 * np.log10(gains)


def power_towards(hardware: Hardware, frequency: float, waves: Array, towards: Array) -> Array:
    """[direction]: the power of waves [radiator, stream] along unit vectors [direction, xyz]."""
    parts = np.array_split(towards, 1 + len(towards) * len(waves) // _VALUES_AT_ONCE)
    fields = (hardware.far_field(part, np.array([frequency]))[0] @ waves for part in parts)
    return np.concatenate([squared(field).sum(axis=-1) for field in fields])


def _one_design(name: str, values: Any, dtype: type, shape: tuple[int, ...], axes: str) -> Array:
    array = checked_array(name, values, dtype)
    if array.shape not in (shape, (1, *shape)):
        raise InputError(
            f"'{name}' has shape {array.shape}, expected {shape} as [{axes}]; "
            f"give those of one sample, as solution.{name}[0]"
        )
    return array.reshape(shape)


def _directions(azimuth: Any, elevation: Any) -> Array:
    angles = checked_array("azimuth", azimuth, float), checked_array("elevation", elevation, float)
    try:
        both = np.broadcast_arrays(*angles)
    except ValueError:
        raise InputError(
            f"'azimuth' {angles[0].shape} and 'elevation' {angles[1].shape} do not broadcast; "
            "for a grid, give elevation[:, None]"
        ) from None
    if np.abs(both).max(initial=0) > 90:
        raise InputError("the stack radiates forwards only; give angles from -90 to 90 degrees")
    return directions(*both)


def _band_for(system: System, subcarrier: np.intp, frequency: float) -> Band:
    band: Band = system.bands[system.band_of_subcarrier[subcarrier]]
    has_tables = system.coupling is not None or not isinstance(system.cell, str)
    if has_tables and not band.edges[0] <= frequency <= band.edges[1]:
        raise InputError(
            f"'frequencies': {gigahertz(frequency)} is outside the bands, where the tables of the "
            "cell and the coupling are not read; widen system.bands"
        )
    if frequency < 1e6:
        raise InputError(f"'frequencies' are in Hz, and {frequency:g} is too low; write 3.5e9")
    return band
