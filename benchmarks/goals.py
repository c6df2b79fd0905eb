"""`phasor` against the yardstick for every goal, and what an evaluation of each goal costs."""

import itertools
from dataclasses import replace

import numpy as np

from simband import Band, Channels, Solution, System, draw_channels, make_solver, solve
from tests import yardstick

GOALS = "sum-rate", "weighted-sum-rate", "proportional-fair", "max-min", "energy-efficiency"
_SHARED = {
    "bands": [Band(28e9, 1e6, 1)],
    "layers": 3,
    "antennas": 4,
    "users": 3,
    "power": 1,
    "noise_power": 1e-9,
    "weights": (3, 2, 1),
    "consumption": {"efficiency": 0.35, "fixed": 0.5, "per_atom": 1.5e-3},
}
# Each with the gain in dBi that its target needs, and its channels' amplitude at low and high SNR.
SYSTEMS = {
    "cascade": (System(model="cascade", rows=6, columns=6, pitch=0.5, **_SHARED), 2, (3e-5, 3e-3)),
    "circuit": (System(rows=3, columns=4, pitch=0.5, depth=2, **_SHARED), -14, (3e-4, 3e-2)),
}
_USERS = np.array([[1], [0.7], [0.5]])  # their amplitudes


def problem(
    model: str, is_high: bool, has_target: bool, count: int, seed: int
) -> tuple[System, Channels]:
    system, gain, sizes = SYSTEMS[model]
    if has_target:
        system = replace(system, targets=[{"azimuth": 30, "min_gain_db": gain}])
    fading = draw_channels(system, count, seed=seed).fading
    return system, Channels(channel=sizes[is_high] * _USERS * fading, seed=seed)


def ours(system: System, channels: Channels, goal: str, precoding: str) -> Solution:
    settings = {"goal": goal, "precoding": precoding, "start": "random"}
    return solve(system, make_solver("phasor", stages=300, outer=1, **settings), channels)


def mean_score(solution: Solution) -> float:
    """A channel that misses the target counts as 0."""
    return float(np.mean(solution.score * (1 if solution.feasible is None else solution.feasible)))


def table(count: int = 6, seed: int = 2412) -> list[list[str]]:
    cases = [*((goal, False) for goal in GOALS), ("sum-rate", True), ("max-min", True)]
    rows = [["Model, SNR, precoding", *(goal + ", target" * target for goal, target in cases)]]
    for model, is_high, precoding in itertools.product(SYSTEMS, (False, True), ("wmmse", "none")):
        row, costs = [f"{model}, {'high' if is_high else 'low'}, {precoding}"], []
        for goal, has_target in cases:
            arguments = *problem(model, is_high, has_target, count, seed), goal, precoding
            found, theirs = ours(*arguments), yardstick.solve(*arguments)
            costs.append(found.seconds.sum() / found.evaluations.sum())
            share = mean_score(found) / np.mean(theirs.score)
            row.append(f"{share:.1%} ({costs[-1] / costs[0]:.1f}×)")
        rows.append(row)
    return rows
