"""The device from the side and to scale, with the loss of each hop."""

import numpy as np
from matplotlib.axes import Axes

from simband.circuit.hardware import Hardware
from simband.circuit.loss_budget import loss_budget
from simband.report.figures.canvas import Canvas
from simband.system import System

_ATOMS = "#0072B2"
_ANTENNAS = "#D55E00"
_PLANES = "#444444"
_MOST_LABELS = 3  # gaps; with more, only the middle one is labelled, since they are all alike


def draw_device(system: System, canvas: Canvas) -> None:
    """The losses are those at the lowest carrier. A receiver is drawn much nearer than it is."""
    ends = system.link.stacks
    lengths = [_faces(end).max(initial=0) for end in ends]
    reach = 0.5 + max(
        np.abs(places).max() / end.wavelength
        for end in ends
        for places in (end.radiator_places(), end.antenna_places())
    )
    total = sum(lengths) + max(2.0, 0.4 * sum(lengths)) * (1 if len(ends) > 1 else 0.7)
    height = float(np.clip(1.0 + 3 * (2 * reach + 1) / (total + 1), 1.6, 3.2))
    axes = canvas.panel(height, xlabel="z (wavelengths)", ylabel="x (wavelengths)", aspect=1)
    axes.grid(False)
    for hardware, origin, sign in zip(ends, (0, total), (1, -1), strict=False):
        _draw_stack(axes, hardware, origin, sign, reach)
    start = lengths[0] + 0.4
    stop = total - sum(lengths[1:]) - 0.4 * (len(ends) > 1)
    axes.annotate("", (stop, 0), (start, 0), arrowprops={"arrowstyle": "->"})
    where = f"{np.max(system.distance):g} m" if len(ends) > 1 else "Users"
    axes.annotate(where, ((start + stop) / 2, 0), (0, 3), textcoords="offset points", ha="center")
    axes.set(xlim=(-0.5, total + 0.5), ylim=(-reach, reach + 0.12 * total))
    lines = {str(line.get_label()): line for line in [*axes.lines, *axes.collections]}
    canvas.legend(list(lines.values()), list(lines))


def _draw_stack(axes: Axes, hardware: Hardware, origin: float, sign: int, top: float) -> None:
    antennas, atoms = (
        np.unique(places[:, 0]) / hardware.wavelength
        for places in (hardware.antenna_places(), hardware.atom_places())
    )
    arrow = ">" if sign > 0 else "<"
    axes.plot(np.full(len(antennas), origin), antennas, arrow, color=_ANTENNAS, label="Antennas")
    if not len(faces := _faces(hardware)):
        return
    z, x = np.meshgrid(origin + sign * faces, atoms)
    axes.plot(z.ravel(), x.ravel(), "s", color=_ATOMS, markersize=1.8, label="Atoms")
    if hardware.plane_distance:
        planes = origin + sign * (faces[::2] + hardware.plane_distance)
        axes.vlines(
            planes, -top + 0.2, top - 0.2, color=_PLANES, linewidth=1.2, label="Ground planes"
        )
    feed, gap = loss_budget(hardware, min(hardware.bands, key=lambda band: band.frequency))
    middles = (faces[1:-1:2] + faces[2::2]) / 2
    labels = [(faces[0] / 2, f"Feed\n{feed:.1f} dB")]
    if len(middles) <= _MOST_LABELS and hardware.gap > 0.18 * faces[-1]:
        labels += [(middle, f"Gap\n{round(gap, 1) + 0:.1f} dB") for middle in middles]
    elif len(middles):
        labels += [(middles[len(middles) // 2], f"Each gap\n{round(gap, 1) + 0:.1f} dB")]
    for place, text in labels:
        axes.text(origin + sign * place, top - 0.1, text, ha="center", va="bottom", size="x-small")


def _faces(hardware: Hardware) -> np.ndarray:
    """z of each layer's input face and output face. Only ground planes give a layer a thickness."""
    thickness = 2 * (hardware.plane_distance or 0)
    inputs = hardware.feed_gap + np.arange(hardware.layers) * (hardware.gap + thickness)
    return np.stack([inputs, inputs + thickness], axis=1).ravel()
