"""One solved channel: its phases, its powers, and what the last layer radiates."""

import math
from functools import partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from simband.arrays import Array, hermitian, squared
from simband.circuit.geometry import directions
from simband.circuit.models import hardware_from
from simband.errors import InputError
from simband.report.figures.canvas import Canvas, Draw
from simband.solvers.pattern import pattern, power_towards
from simband.store.solution_file import StoredSolution
from simband.system import System

_RANGE_DB = 30
_HATCHES = ("", "////", "....", "xxxx", "\\\\\\\\")


class _Design:
    """One sample of a solution."""

    def __init__(self, solution: StoredSolution, sample: int) -> None:
        count = solution.rate.shape[-1]
        if sample not in range(count):
            raise InputError(f"sample: the solution has no sample {sample}; use 0 to {count - 1}")
        self.arrays = {name: values[int(sample)] for name, values in solution.by_sample.items()}
        self.system: dict[str, Any] = solution.configuration["system"]
        self.bands = solution.bands
        self.is_link = self.system["receiver_layers"] is not None

    def by_band(self, by_subcarrier: Array) -> list[Array]:
        return np.split(by_subcarrier, np.cumsum([band.subcarriers for band in self.bands])[:-1])


def solution_figures(solution: StoredSolution, sample: int = 0) -> dict[str, Draw]:
    """The plots that apply to it."""
    design = _Design(solution, sample)
    plots = {"phases": _draw_phases, "power": _draw_power, "pattern": _draw_pattern}
    if not design.arrays["phases"].size:
        del plots["phases"]
    if design.is_link:
        plots["channel"] = _draw_channel
    return {name: partial(draw, design) for name, draw in plots.items()}


def _draw_phases(design: _Design, canvas: Canvas) -> None:
    phases = design.arrays["phases"]
    columns = min(len(phases), 2 if len(phases) <= 4 else 4)
    height = 0.4 + min(2.2, 2.8 / columns) * math.ceil(len(phases) / columns)
    panels = canvas.panels(len(phases), columns, height)
    for layer, axes in enumerate(panels):
        face = phases[layer].reshape(design.system["rows"], design.system["columns"])
        image = axes.imshow(face, cmap="twilight", vmin=0, vmax=2 * np.pi, origin="lower")
        axes.set_title(_layer_name(design, layer))
        axes.set(xticks=[0, face.shape[1] - 1], yticks=[0, face.shape[0] - 1])
    _label_outside(panels, columns, "Column (x)", "Row (y)")
    bar = canvas.figure.colorbar(image, ax=panels, label="Phase (rad)", shrink=0.8)
    bar.set_ticks([0, np.pi, 2 * np.pi], labels=["0", "π", "2π"])


def _layer_name(design: _Design, layer: int) -> str:
    """Each stack's layers are counted from its own antennas."""
    if not design.is_link:
        return f"Layer {layer + 1}"
    sending = design.system["layers"]
    return f"Tx {layer + 1}" if layer < sending else f"Rx {layer + 1 - sending}"


def _draw_channel(design: _Design, canvas: Canvas) -> None:
    """|H| in each band. A bright diagonal shows that the stacks have separated the streams."""
    by_band = design.by_band(design.arrays["effective_channel"])
    panels = _band_panels(design, canvas, "Transmitting antenna", "Receiving antenna")
    for axes, channel in zip(panels, by_band, strict=True):
        power = squared(channel).mean(axis=0)
        extent = (0.5, power.shape[1] + 0.5, len(power) + 0.5, 0.5)
        shown = np.maximum(_from_peak(power), -_RANGE_DB)
        image = axes.imshow(shown, vmin=-_RANGE_DB, vmax=0, extent=extent)
        axes.locator_params(integer=True)
    canvas.figure.colorbar(image, ax=panels, label="|H| in dB from the peak", shrink=0.8)


def _draw_power(design: _Design, canvas: Canvas) -> None:
    bands = design.bands
    powers = design.by_band(squared(design.arrays["precoders"]).sum(axis=1))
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
    kind = "Stream" if design.is_link else "User"
    canvas.legend(handles, [f"{kind} {user + 1}" for user in range(len(handles))])


def _draw_pattern(design: _Design, canvas: Canvas) -> None:
    u, v = np.meshgrid(*[np.linspace(-1, 1, 161)] * 2)
    is_visible = u**2 + v**2 <= 1
    forward = np.sqrt(np.maximum(1 - u**2 - v**2, 0))
    gains, name = _carrier_gains(design, np.stack([u, v, forward], axis=-1)[is_visible])
    peak = gains.max() if np.isfinite(gains.max()) else 0
    panels = _band_panels(design, canvas, "Direction cosine along x", "Direction cosine along y")
    for axes, gain in zip(panels, gains, strict=True):
        shown = np.full(u.shape, np.nan)
        shown[is_visible] = np.maximum(gain, peak - _RANGE_DB)
        limits: dict[str, Any] = {"vmin": peak - _RANGE_DB, "vmax": peak}
        image = axes.imshow(shown, origin="lower", extent=(-1, 1, -1, 1), **limits)
        if not np.isfinite(gain).any():
            axes.set_title(f"{axes.get_title()}: no power")
        _mark_users(axes, design)
    canvas.figure.colorbar(image, ax=panels, label=name, shrink=0.8)


def _carrier_gains(design: _Design, towards: Array) -> tuple[Array, str]:
    """[band, direction] in dB, and what that is measured from."""
    settings: dict[str, Any] = design.system | {"bands": design.bands}
    carriers = [band.frequency for band in settings["bands"]]
    by_band = design.by_band(design.arrays["precoders"])
    # One precoder with the covariance of a band's whole signal stands for that band.
    powers, beams = np.linalg.eigh([(each @ hermitian(each)).sum(axis=0) for each in by_band])
    beams = beams * np.sqrt(np.maximum(powers, 0))[:, None]
    if not (settings["coupling"] or settings["cell"].startswith("sha256:")):
        system = System(**settings)
        sent = design.arrays["phases"], beams[system.band_of_subcarrier]
        azimuths = np.degrees(np.arctan2(towards[:, 0], towards[:, 2]))
        elevations = np.degrees(np.arcsin(towards[:, 1]))
        return pattern(system, *sent, azimuths, elevations, frequencies=carriers), "Gain (dBi)"
    # A stored table is only a hash, so the stored currents serve. They lack a constant factor.
    hardware = hardware_from(settings | {"cell": "ideal", "coupling": None})
    waves = zip(carriers, design.arrays["currents"] @ beams, strict=True)
    gains = [_from_peak(power_towards(hardware, *each, towards)) for each in waves]
    return np.array(gains), "dB from the peak"


def _mark_users(axes: Axes, design: _Design) -> None:
    """And the targets, each with its gain."""
    # Black on white can be read on any colour of the map, and in grey too.
    box = {"facecolor": "white", "linewidth": 0, "boxstyle": "round,pad=0.15"}
    beside: dict[str, Any] = {"textcoords": "offset points", "ha": "center", "bbox": box}
    pen: dict[str, Any] = {"color": "white", "markeredgecolor": "black"}
    for index, target in enumerate(design.system["targets"] or ()):
        u, v, _ = directions(target["azimuth"], target["elevation"])
        gain = f"{design.arrays['target_gain'][index]:.1f} dBi"
        axes.plot(u, v, "X", **pen)
        axes.annotate(gain, (u, v), (0, -12), **beside)
    if "azimuths" in design.arrays:
        users = directions(design.arrays["azimuths"], design.system["elevation"])
        for user, (u, v, _) in enumerate(users, 1):
            axes.plot(u, v, "o", **pen)
            axes.annotate(f"User {user}", (u, v), (0, 7 if user % 2 else -12), **beside)


def _band_panels(design: _Design, canvas: Canvas, xlabel: str, ylabel: str) -> list[Axes]:
    bands = design.bands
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
