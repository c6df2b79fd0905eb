"""What ground planes, a receiver and a delay spread cost, beside the same system without them."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

from benchmarks.sizes import system_of, wide
from benchmarks.timing import side_by_side
from simband import Band, Objective, System, draw_channels


def _evaluation(system: System) -> Callable[[], object]:
    channels = draw_channels(system, 20)
    objective, phases = Objective(system, channels), channels.random_phases(system)

    def gradient_at_new_phases() -> object:
        phases[:] += 0.1
        return objective.at(phases).gradient()

    return gradient_at_new_phases


def _building(system: System) -> Callable[[], object]:
    return partial(system.hardware.network, [(system.bands[0], system.frequencies)])


def _drawing(system: System) -> Callable[[], object]:
    return partial(draw_channels, system, 2)


def table() -> list[list[str]]:
    circuit, cascade = (
        system_of(wide(model, 7, 10) | {"depth": 5}) for model in ("circuit", "cascade")
    )
    wideband, planes = System(bands=[Band(3.5e9, 30e3, 5000)]), {"ground_plane": 0.25}
    receiver, gradients = {"receiver_layers": 7}, "20 gradients, 7 layers of 10×10"
    cases = [
        ("Ground planes", f"{gradients}, circuit", _evaluation, circuit, planes),
        ("Ground planes", "Building that circuit", _building, circuit, planes),
        ("A receiver of 7 layers", f"{gradients}, circuit", _evaluation, circuit, receiver),
        ("A receiver of 7 layers", f"{gradients}, cascade", _evaluation, cascade, receiver),
        (
            "A delay spread of 100 ns",
            "Drawing 2 channels of 5,000 subcarriers",
            _drawing,
            wideband,
            {"delay_spread": 1e-7},
        ),
    ]
    rows = [["Option", "Work", "Without it (ms)", "With it"]]
    for option, name, work, system, changes in cases:
        pair = {"without": work(system), "with": work(replace(system, **changes))}
        plain, changed = side_by_side(pair, rounds=9).values()
        rows.append([option, name, f"{1e3 * plain:.3g}", f"{changed / plain:.2f}×"])
    return rows
