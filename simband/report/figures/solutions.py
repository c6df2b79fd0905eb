"""One solved channel: its phases, its powers, and what the last layer radiates."""

import contextlib
from collections.abc import Iterator
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from simband.arrays import Array, adjoint, squared
from simband.circuit.band import Band
from simband.circuit.geometry import directions
from simband.circuit.hardware import Hardware
from simband.circuit.models import hardware_from
from simband.files.results.solution_file import StoredSolution
from simband.report.figures.line_styles import colour_in_order
from simband.report.figures.style import FigureFile, add_legend, new_figure

_FLOOR_DB = -30
_HATCHES = ("", "////", "....", "xxxx", "\\\\\\\\")


def draw_solution(solution: StoredSolution, file: FigureFile) -> list[FigureFile]:
    """Draw the first sample that `solution` holds."""
    plots = {"phases": _draw_phases, "power": _draw_power, "pattern": _draw_pattern}
    if not solution.arrays["phases"].size:
        del plots["phases"]
    if solution.configuration["system"]["receiver_layers"] is not None:
        plots["channel"] = _draw_channel
    for name, draw in plots.items():
        draw(solution, file.of(name))
    return [file.of(name) for name in plots]


def radiated_pattern(solution: StoredSolution, band: int, u: Array, v: Array) -> Array:
    """Power towards the direction cosines u (along x) and v (along y), up to a constant."""
    towards = np.stack([u, v, np.sqrt(np.maximum(1 - u**2 - v**2, 0))], axis=-1)
    carrier = np.array([_bands(solution)[band].frequency])
    steering = _hardware(solution).far_field(towards.reshape(-1, 3), carrier).reshape(*u.shape, -1)
    by_antenna = steering @ solution.arrays["currents"][0, band]
    precoders = _by_band(solution, solution.arrays["precoders"][0])[band]
    covariance = (precoders @ adjoint(precoders)).sum(axis=0)
    return np.maximum(((by_antenna @ covariance) * by_antenna.conj()).real.sum(axis=-1), 0)


def _draw_phases(solution: StoredSolution, file: FigureFile) -> None:
    system, phases = solution.configuration["system"], solution.arrays["phases"][0]
    columns = min(len(phases), 2 if len(phases) <= 4 else 4)
    rows = -(-len(phases) // columns)
    with new_figure(file, 0.4 + min(2.2, 2.8 / columns) * rows) as figure:
        for layer, values in enumerate(phases):
            axes = figure.add_subplot(rows, columns, layer + 1, title=_layer_name(system, layer))
            face = values.reshape(system["rows"], system["columns"])
            image = axes.imshow(face, cmap="twilight", vmin=0, vmax=2 * np.pi, origin="lower")
            axes.grid(False)
            axes.set_xticks([0, face.shape[1] - 1] if layer + columns >= len(phases) else [])
            axes.set_yticks([] if layer % columns else [0, face.shape[0] - 1])
        figure.supxlabel("Column (along x)", size="medium")
        figure.supylabel("Row (along y)", size="medium")
        bar = figure.colorbar(image, ax=figure.axes, label="Phase (rad)", shrink=0.8)
        bar.set_ticks([0, np.pi, 2 * np.pi], labels=["0", "π", "2π"])


def _layer_name(system: dict[str, Any], layer: int) -> str:
    """Each stack's layers are counted from its own antennas."""
    if system["receiver_layers"] is None:
        return f"Layer {layer + 1}"
    return f"Tx {layer + 1}" if layer < system["layers"] else f"Rx {layer + 1 - system['layers']}"


def _draw_channel(solution: StoredSolution, file: FigureFile) -> None:
    """|H| in each band. A bright diagonal shows that the stacks have separated the streams."""
    bands, by_band = _bands(solution), _by_band(solution, solution.arrays["effective_channel"][0])
    with _band_panels(file, bands) as (figure, panels):
        for axes, band, channel in zip(panels, bands, by_band, strict=True):
            power = squared(channel).mean(axis=0)
            image = axes.imshow(
                _from_peak(power),
                vmin=_FLOOR_DB,
                vmax=0,
                extent=(0.5, power.shape[1] + 0.5, len(power) + 0.5, 0.5),
            )
            axes.set_title(str(band))
            axes.locator_params(integer=True)
        figure.supxlabel("Transmitting antenna", size="medium")
        figure.supylabel("Receiving antenna", size="medium")
        figure.colorbar(image, ax=panels, label="|H| in dB from the peak", shrink=0.8)


@contextlib.contextmanager
def _band_panels(file: FigureFile, bands: list[Band]) -> Iterator[tuple[Figure, list[Axes]]]:
    columns = min(len(bands), 2)
    rows = -(-len(bands) // columns)
    with new_figure(file, 0.4 + 1.4 * rows * (3 - columns) ** 0.7) as figure:
        panels = [figure.add_subplot(rows, columns, index + 1) for index in range(len(bands))]
        for axes in panels:
            axes.grid(False)
        yield figure, panels


def _from_peak(power: Array) -> Array:
    return 10 * np.log10(np.maximum(power / (np.nanmax(power) or 1), 10 ** (_FLOOR_DB / 10)))


def _draw_power(solution: StoredSolution, file: FigureFile) -> None:
    bands = _bands(solution)
    powers = _by_band(solution, squared(solution.arrays["precoders"][0]).sum(axis=1))
    with new_figure(file, 0.3 + 1.1 * len(bands)) as figure:
        panels = figure.subplots(len(bands), sharey=True, squeeze=False)[:, 0]
        for axes, band, by_user in zip(panels, bands, powers, strict=True):
            edges = (np.arange(band.subcarriers + 1) * band.subcarrier_width - band.width / 2) / 1e6
            tops = by_user.cumsum(axis=1)
            handles = [
                axes.stairs(
                    tops[:, user],
                    edges,
                    baseline=tops[:, user] - by_user[:, user],
                    fill=True,
                    facecolor=colour_in_order(user + 1),
                    hatch=_HATCHES[user % len(_HATCHES)],
                    edgecolor="white",
                )
                for user in range(by_user.shape[1])
            ]
            if band.subcarriers <= 64:
                axes.vlines(edges, 0, tops.max(), color="white", linewidth=0.6)
            axes.set(xlabel=f"Offset from {band} (MHz)", ylabel="Power (W)", axisbelow=True)
        kind = (
            "User" if solution.configuration["system"].get("receiver_layers") is None else "Stream"
        )
        add_legend(figure, handles, [f"{kind} {n + 1}" for n in range(len(handles))], file.options)


def _draw_pattern(solution: StoredSolution, file: FigureFile) -> None:
    bands = _bands(solution)
    u, v = np.meshgrid(*[np.linspace(-1, 1, 161)] * 2)
    with _band_panels(file, bands) as (figure, panels):
        for index, (axes, band) in enumerate(zip(panels, bands, strict=True)):
            power = np.array(
                [radiated_pattern(solution, index, *row) for row in zip(u, v, strict=True)]
            )
            power[u**2 + v**2 > 1] = np.nan
            axes.set_title(str(band) if np.nanmax(power) else f"{band}: no power")
            image = axes.imshow(
                _from_peak(power), origin="lower", extent=(-1, 1, -1, 1), vmin=_FLOOR_DB, vmax=0
            )
            _mark_users(axes, solution)
        figure.supxlabel("Direction cosine along x", size="medium")
        figure.supylabel("Direction cosine along y", size="medium")
        figure.colorbar(image, ax=figure.axes, label="dB from the peak", shrink=0.8)


def _mark_users(axes: Axes, solution: StoredSolution) -> None:
    """And the targets, each with its gain."""
    for index, target in enumerate(solution.configuration["system"]["targets"] or ()):
        u, v, _ = directions(target["azimuth"], target["elevation"])
        gain = f"{solution.arrays['target_gain'][0, index]:.1f} dBi"
        axes.plot(u, v, "x", color="red")
        axes.annotate(
            gain,
            (u, v),
            (0, -9),
            textcoords="offset points",
            color="red",
            ha="center",
            size="small",
        )
    if "azimuths" in solution.arrays:
        elevation = solution.configuration["system"]["elevation"]
        for user, (u, v, _) in enumerate(directions(solution.arrays["azimuths"][0], elevation), 1):
            axes.plot(u, v, "o", color="red", markerfacecolor="none")
            axes.annotate(str(user), (u, v), (3, 3), textcoords="offset points", color="red")


def _hardware(solution: StoredSolution) -> Hardware:
    """A stored table is only a hash, and the pattern needs none."""
    system = solution.configuration["system"]
    return hardware_from({**system, "bands": _bands(solution), "cell": "ideal", "coupling": None})


def _bands(solution: StoredSolution) -> list[Band]:
    return [Band(**band) for band in solution.configuration["system"]["bands"]]


def _by_band(solution: StoredSolution, by_subcarrier: Array) -> list[Array]:
    ends = np.cumsum([band.subcarriers for band in _bands(solution)])
    return np.split(by_subcarrier, ends[:-1])
