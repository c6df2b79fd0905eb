"""One solved channel: its phases, its powers, and what the last layer radiates."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from simband.arrays import Array, adjoint, squared
from simband.circuit.band import Band
from simband.circuit.geometry import directions
from simband.circuit.models import hardware_from
from simband.files.results.solution_file import StoredSolution
from simband.report.figures.canvas import Canvas
from simband.solvers.pattern import pattern, power_towards
from simband.system import System

_RANGE_DB = 30
_HATCHES = ("", "////", "....", "xxxx", "\\\\\\\\")


def solution_figures(
    solution: StoredSolution,
) -> dict[str, Callable[[StoredSolution, Canvas], None]]:
    """The plots that apply to it. Each draws the first sample that it is given."""
    plots = {"phases": _draw_phases, "power": _draw_power, "pattern": _draw_pattern}
    if not solution.arrays["phases"].size:
        del plots["phases"]
    if _system(solution)["receiver_layers"] is not None:
        plots["channel"] = _draw_channel
    return plots  # type: ignore[return-value]


def _draw_phases(solution: StoredSolution, canvas: Canvas) -> None:
    system = _system(solution)
    phases = solution.arrays["phases"][0]
    columns = min(len(phases), 2 if len(phases) <= 4 else 4)
    height = 0.4 + min(2.2, 2.8 / columns) * math.ceil(len(phases) / columns)
    panels = canvas.panels(len(phases), columns, height)
    for layer, axes in enumerate(panels):
        face = phases[layer].reshape(system["rows"], system["columns"])
        image = axes.imshow(face, cmap="twilight", vmin=0, vmax=2 * np.pi, origin="lower")
        axes.set_title(_layer_name(system, layer))
        axes.set(xticks=[0, face.shape[1] - 1], yticks=[0, face.shape[0] - 1])
    _label_outside(panels, columns, "Column (x)", "Row (y)")
    bar = canvas.figure.colorbar(image, ax=panels, label="Phase (rad)", shrink=0.8)
    bar.set_ticks([0, np.pi, 2 * np.pi], labels=["0", "π", "2π"])


def _layer_name(system: dict[str, Any], layer: int) -> str:
    """Each stack's layers are counted from its own antennas."""
    if system["receiver_layers"] is None:
        return f"Layer {layer + 1}"
    return f"Tx {layer + 1}" if layer < system["layers"] else f"Rx {layer + 1 - system['layers']}"


def _draw_channel(solution: StoredSolution, canvas: Canvas) -> None:
    """|H| in each band. A bright diagonal shows that the stacks have separated the streams."""
    by_band = _by_band(solution, solution.arrays["effective_channel"][0])
    panels = _band_panels(solution, canvas, "Transmitting antenna", "Receiving antenna")
    for axes, channel in zip(panels, by_band, strict=True):
        power = squared(channel).mean(axis=0)
        extent = (0.5, power.shape[1] + 0.5, len(power) + 0.5, 0.5)
        shown = np.maximum(_from_peak(power), -_RANGE_DB)
        image = axes.imshow(shown, vmin=-_RANGE_DB, vmax=0, extent=extent)
        axes.locator_params(integer=True)
    canvas.figure.colorbar(image, ax=panels, label="|H| in dB from the peak", shrink=0.8)


def _draw_power(solution: StoredSolution, canvas: Canvas) -> None:
    bands = _bands(solution)
    powers = _by_band(solution, squared(solution.arrays["precoders"][0]).sum(axis=1))
    panels = canvas.panels(len(bands), 1, 0.3 + 1.1 * len(bands))
    highest = max(by_user.sum(axis=1).max() for by_user in powers)
    for axes, band, by_user in zip(panels, bands, powers, strict=True):
        edges = (np.arange(band.subcarriers + 1) * band.subcarrier_width - band.width / 2) / 1e6
        tops = by_user.cumsum(axis=1)
        handles = [
            axes.stairs(
                tops[:, user],
                edges,
                baseline=tops[:, user] - by_user[:, user],
                fill=True,
                facecolor=canvas.options.fill_colour(user),
                hatch=_HATCHES[user % len(_HATCHES)],
                edgecolor="white",
            )
            for user in range(by_user.shape[1])
        ]
        if band.subcarriers <= 64:
            axes.vlines(edges, 0, tops.max(), color="white", linewidth=0.6)
        axes.set(xlabel=f"Offset from {band} (MHz)", ylabel="Power (W)", axisbelow=True)
        axes.set_ylim(0, 1.05 * highest or 1)
    kind = "User" if _system(solution)["receiver_layers"] is None else "Stream"
    canvas.legend(handles, [f"{kind} {user + 1}" for user in range(len(handles))])


def _draw_pattern(solution: StoredSolution, canvas: Canvas) -> None:
    u, v = np.meshgrid(*[np.linspace(-1, 1, 161)] * 2)
    is_visible = u**2 + v**2 <= 1
    forward = np.sqrt(np.maximum(1 - u**2 - v**2, 0))
    gains, name = _carrier_gains(solution, np.stack([u, v, forward], axis=-1)[is_visible])
    peak = gains.max() if np.isfinite(gains.max()) else 0
    panels = _band_panels(solution, canvas, "Direction cosine along x", "Direction cosine along y")
    for axes, gain in zip(panels, gains, strict=True):
        shown = np.full(u.shape, np.nan)
        shown[is_visible] = np.maximum(gain, peak - _RANGE_DB)
        limits: dict[str, Any] = {"vmin": peak - _RANGE_DB, "vmax": peak}
        image = axes.imshow(shown, origin="lower", extent=(-1, 1, -1, 1), **limits)
        if not np.isfinite(gain).any():
            axes.set_title(f"{axes.get_title()}: no power")
        _mark_users(axes, solution)
    canvas.figure.colorbar(image, ax=panels, label=name, shrink=0.8)


def _carrier_gains(solution: StoredSolution, towards: Array) -> tuple[Array, str]:
    """[band, direction] in dB, and what that is measured from."""
    settings: dict[str, Any] = _system(solution) | {"bands": _bands(solution)}
    carriers = [band.frequency for band in settings["bands"]]
    by_band = _by_band(solution, solution.arrays["precoders"][0])
    # One precoder with the covariance of a band's whole signal stands for that band.
    powers, beams = np.linalg.eigh([(each @ adjoint(each)).sum(axis=0) for each in by_band])
    beams = beams * np.sqrt(np.maximum(powers, 0))[:, None]
    if not (settings["coupling"] or settings["cell"].startswith("sha256:")):
        system = System(**settings)
        design = solution.arrays["phases"][0], beams[system.band_of_subcarrier]
        azimuths = np.degrees(np.arctan2(towards[:, 0], towards[:, 2]))
        elevations = np.degrees(np.arcsin(towards[:, 1]))
        return pattern(system, *design, azimuths, elevations, frequencies=carriers), "Gain (dBi)"
    # A stored table is only a hash, so the stored currents serve. They lack a constant factor.
    hardware = hardware_from(settings | {"cell": "ideal", "coupling": None})
    waves = zip(carriers, solution.arrays["currents"][0] @ beams, strict=True)
    gains = [_from_peak(power_towards(hardware, *each, towards)) for each in waves]
    return np.array(gains), "dB from the peak"


def _mark_users(axes: Axes, solution: StoredSolution) -> None:
    """And the targets, each with its gain."""
    beside: dict[str, Any] = {"textcoords": "offset points", "color": "red"}
    for index, target in enumerate(_system(solution)["targets"] or ()):
        u, v, _ = directions(target["azimuth"], target["elevation"])
        gain = f"{solution.arrays['target_gain'][0, index]:.1f} dBi"
        axes.plot(u, v, "x", color="red")
        axes.annotate(gain, (u, v), (0, -9), ha="center", size="small", **beside)
    if "azimuths" in solution.arrays:
        users = directions(solution.arrays["azimuths"][0], _system(solution)["elevation"])
        for user, (u, v, _) in enumerate(users, 1):
            axes.plot(u, v, "o", color="red", markerfacecolor="none")
            axes.annotate(str(user), (u, v), (3, 3), **beside)


def _band_panels(solution: StoredSolution, canvas: Canvas, xlabel: str, ylabel: str) -> list[Axes]:
    bands = _bands(solution)
    columns = min(len(bands), 2)
    height = 0.4 + 1.4 * math.ceil(len(bands) / columns) * (3 - columns) ** 0.7
    panels = canvas.panels(len(bands), columns, height)
    for axes, band in zip(panels, bands, strict=True):
        axes.set_title(str(band))
    _label_outside(panels, columns, xlabel, ylabel)
    return panels


def _label_outside(panels: list[Axes], columns: int, xlabel: str, ylabel: str) -> None:
    for index, axes in enumerate(panels):
        is_lowest = index + columns >= len(panels)
        is_leftmost = index % columns == 0
        axes.grid(False)
        axes.set(xlabel=xlabel if is_lowest else "", ylabel=ylabel if is_leftmost else "")
        axes.tick_params(labelbottom=is_lowest, labelleft=is_leftmost)


def _from_peak(power: Array) -> Array:
    with np.errstate(divide="ignore"):
        return 10 * np.log10(power / (power.max() or 1))


def _system(solution: StoredSolution) -> dict[str, Any]:
    return dict(solution.configuration["system"])


def _bands(solution: StoredSolution) -> list[Band]:
    return [Band(**band) for band in _system(solution)["bands"]]


def _by_band(solution: StoredSolution, by_subcarrier: Array) -> list[Array]:
    ends = np.cumsum([band.subcarriers for band in _bands(solution)])
    return np.split(by_subcarrier, ends[:-1])
