"""`phasor` against a joint L-BFGS for the goals in examples/goals, and what an evaluation costs."""

import runpy
from dataclasses import replace
from pathlib import Path

import autograd.numpy as traced
import numpy as np
from scipy.optimize import minimize

import simband
from simband.autodiff import load_autograd
from simband.channel import estimated_rows
from simband.channel.model import with_targets
from simband.circuit.field import FINE_TOLERANCE
from simband.goals.channel_goal import ChannelOutcome, strengths
from simband.objective.evaluator import Evaluator
from simband.precoding.precoding import as_diagonal, equal_powers
from simband.precoding.water_filling import WaterFilling

EVALUATIONS = 300
_EXAMPLES = Path(__file__).parents[1] / "examples" / "goals"
# By file: the class, and the keys of `system` that it needs.
GOALS = {
    "secrecy": ("Secrecy", {}),
    "uplink": ("Uplink", {}),
    "multi_antenna": ("MultiAntenna", {}),
    "diagonal_fit": ("DiagonalFit", {"receiver_layers": 2, "distance": 250}),
    "beam_pattern": ("BeamPattern", {"targets": [{"azimuth": a} for a in range(-60, 61, 10)]}),
}
_SMALL = {"layers": 3, "rows": 5, "columns": 5}
SYSTEMS = {
    "cascade": ("classic", _SMALL),
    "cascade, 25 dB less noise": ("classic", {**_SMALL, "noise_power": "-129 dBm"}),
    "grounded": ("grounded", {}),
}
_TURNS = 3  # of the timing, since the machine's speed drifts
_NORMS = (1, 4)  # of the free precoders at the start, which scales their steps. The better counts


def problem(preset: str, keys: dict, example: str) -> tuple[simband.System, simband.ChannelGoal]:
    name, needed = GOALS[example]
    system = simband.load_config({"preset": preset, "system": keys}).system
    return replace(system, **needed), runpy.run_path(str(_EXAMPLES / f"{example}.py"))[name]()


def joint_search(
    system: simband.System,
    channel: simband.Channels,
    start: np.ndarray,
    goal: simband.ChannelGoal,
    precoding: str,
    norm: float,
) -> float:
    """The best value that L-BFGS meets, over the phases and the precoders V/‖V‖ together."""
    evaluator = Evaluator(system, channel, FINE_TOLERANCE)
    goal = goal.for_system(system)
    users = evaluator.channel_at(start).matrix[:, :, : system.users]
    allowed = np.eye(system.antennas, system.users) if precoding == "none" else 1
    first = WaterFilling().precoders(users, equal_powers(users))
    if precoding == "none":
        first = as_diagonal(np.sqrt(equal_powers(users)), system.antennas)
    seen = []

    def value(rows_and_free: tuple) -> float:
        rows, free = rows_and_free
        precoders = allowed * free / traced.sqrt(traced.sum(strengths(allowed * free)))
        return goal.value(ChannelOutcome(system, rows[0], lambda: precoders[0]))

    def loss(x: np.ndarray) -> tuple[float, np.ndarray]:
        stack = evaluator.channel_at(x[: start.size])
        free = x[start.size :].view(complex).reshape(first.shape)
        reached, (by_rows, by_free) = load_autograd().value_and_grad(value)((stack.matrix, free))
        seen.append(reached)
        by_phases = -stack.phasors(stack.adjoint(by_rows)).imag.sum(axis=1)
        return -reached, -np.concatenate([by_phases.ravel(), by_free.conj().ravel().view(float)])

    x = np.concatenate([start.ravel(), (norm * first).ravel().view(float)])
    options = {"maxfun": EVALUATIONS, "maxiter": EVALUATIONS, "ftol": 0, "gtol": 0}
    minimize(loss, x, jac=True, method="L-BFGS-B", options=options)
    return max(seen[:EVALUATIONS])


def yardstick(
    system: simband.System, channels: simband.Channels, goal: simband.ChannelGoal, precoding: str
) -> float:
    """The mean of `joint_search` from the channels' random phases."""
    rows = with_targets(system, estimated_rows(system, channels))
    starts = list(enumerate(channels.random_phases(system)))
    return max(
        np.mean([joint_search(system, rows[i], at, goal, precoding, norm) for i, at in starts])
        for norm in _NORMS
    )


def ours(
    system: simband.System, channels: simband.Channels, goal: str | simband.Goal, precoding: str
) -> simband.Solution:
    settings = {"goal": goal, "precoding": precoding, "start": "random"}
    solver = simband.make_solver("phasor", stages=EVALUATIONS, outer=1, **settings)
    return simband.solve(system, solver, channels)


def cost(example: str, precoding: str) -> float:
    """An evaluation's processor time over the sum rate's, for a batch of 20 on `classic`."""
    system, goal = problem("classic", {}, example)
    channels = simband.draw_channels(system, 20)

    def seconds(goal: str | simband.Goal) -> float:
        solution = ours(system, channels, goal, precoding)
        return solution.seconds.sum() / solution.evaluations.sum()

    return float(np.median([seconds(goal) / seconds("sum-rate") for _ in range(_TURNS)]))


def table(count: int = 6, seed: int = 2412) -> list[list[str]]:
    rows = [["System, precoding", *GOALS]]
    for precoding in "optimised", "none":
        for name, (preset, keys) in SYSTEMS.items():
            rows.append([f"{name}, {precoding}"])
            for example in GOALS:
                system, goal = problem(preset, keys, example)
                arguments = system, simband.draw_channels(system, count, seed=seed), goal, precoding
                score = np.mean(ours(*arguments).score)
                rows[-1].append(f"{score:.4g} ({score / yardstick(*arguments):.1%})")
        costs = [f"{cost(example, precoding):.1f}×" for example in GOALS]
        rows.append([f"cost on classic, {precoding}", *costs])
    return rows
