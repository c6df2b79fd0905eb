"""`phasor` against L-BFGS on grounded stacks and between two stacks, from the same start."""

import tempfile
from dataclasses import replace
from pathlib import Path

from simband import System, draw_channels, make_solver, solve
from simband.config.load import load_config

LAYERS = 1, 2, 4, 7, 10
_CASES = (
    ("grounded", "none", 50),
    ("grounded", "none", 300),
    ("mimo", "none", 300),
    ("mimo", "svd", 300),
)


def table(count: int = 6, seed: int = 2412) -> list[list[str]]:
    rows = [["Preset, precoding", "Method", "Evaluations", *(f"L = {each}" for each in LAYERS)]]
    for preset, precoding, budget in _CASES:
        base = preset_system(preset)
        for method in "phasor", "lbfgs":
            solver = make_solver(
                method, stages=budget, outer=1, precoding=precoding, start="random"
            )
            rates = []
            for layers in LAYERS:
                system = replace(
                    base, layers=layers, receiver_layers=base.receiver_layers and layers
                )
                rate = solve(system, solver, draw_channels(system, count, seed=seed)).rate.mean()
                rates.append(f"{1e6 * rate / system.widths.sum():.2f}")
            rows.append([f"{preset}, {precoding}", method, str(budget), *rates])
    return rows


def preset_system(preset: str) -> System:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "preset.yaml")
        path.write_text(f"preset: {preset}")
        return load_config(path).setup.system
