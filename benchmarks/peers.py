"""Our engine against the dense formula and against JAX."""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import numpy as np

from benchmarks import jax_peers
from benchmarks.sizes import system_of, wide
from benchmarks.timing import side_by_side
from simband import Objective, System, draw_channels, make_solver
from simband.channel import fading_model
from simband.circuit.field import COARSE_TOLERANCE, FINE_TOLERANCE, circuit_of
from simband.training.backprop import backpropagate
from tests.dense import interconnection, load, subcarrier_impedances

OURS, INVERSES = "simband", "8 dense inverses"
DENSE, WAVE, REDUCED = "JAX, dense", "JAX, wave form", "JAX, wave form with our elimination"
_MBDU, _TRAINING_BATCH = make_solver("mbdu", stages=6, outer=1), 2


def evaluation(system: System, samples: int, precoding: str = "water-filling") -> Callable[[], Any]:
    """A call that computes rate and gradient anew each time, at fixed powers."""
    channels = draw_channels(system, samples)
    objective, phases = (
        Objective(system, channels, precoding=precoding),
        channels.random_phases(system),
    )
    objective.warm_up(phases)
    both = [phases, phases + 0.1]  # the objective would remember a repeated point

    def call() -> Any:
        both.reverse()
        point = objective.at(both[0])
        return point.value, point.gradient()

    return call


def rate_and_gradient(samples: int) -> tuple[dict[str, float], dict[str, float]]:
    """Seconds for each channel, and each one's error in the gradient against JAX's dense model."""
    system = System()
    channels = draw_channels(system, samples)
    objective, phases = Objective(system, channels.fading), channels.random_phases(system)
    gradients = {OURS: objective.allocate(phases).gradient()}
    inputs = jax.device_put(
        (phases, channels.fading * fading_model(system).link_gain()[0], objective.allocation)
    )
    matrices = interconnection(subcarrier_impedances(system), 2) + load(system, phases[0])

    work = {OURS: evaluation(system, samples), INVERSES: partial(np.linalg.inv, matrices)}
    for name, field in _fields(system, FINE_TOLERANCE).items():
        work[name] = _fastest(partial(jax_peers.rate_and_gradient, system, field), inputs)
        gradients[name] = work[name]()[1]
    errors = {name: _error(found, gradients[DENSE]) for name, found in gradients.items()}
    if max(errors.values()) > 1e-5:
        raise SystemExit(f"the peers disagree: {errors}")
    seconds = side_by_side(work)
    return {n: s / (1 if n == INVERSES else samples) for n, s in seconds.items()}, errors


def our_training_step(tolerance: float = COARSE_TOLERANCE) -> Callable[[], Any]:
    system = System()
    channels = draw_channels(system, _TRAINING_BATCH)
    phases = channels.random_phases(system)

    def step() -> Any:
        problem = Objective(system, channels.fading, tolerance=tolerance).problem
        return backpropagate(_MBDU, _MBDU.schedule_for(problem), phases)

    return step


def training_step() -> tuple[dict[str, float], dict[str, float]]:
    """Seconds for one batch of MBDU at T = 6, and the errors against ours on the same nodes."""
    system, solver = System(), _MBDU
    channels = draw_channels(system, _TRAINING_BATCH)
    phases, parameters = channels.random_phases(system), solver.parameters_for(system)
    work, errors = {OURS: our_training_step()}, {}
    for name, field in _fields(system, COARSE_TOLERANCE).items():
        tolerance = 0 if name == DENSE else COARSE_TOLERANCE
        objective = Objective(system, channels.fading, tolerance=tolerance)
        end = solver.run(objective, phases)
        first = objective.allocation
        objective.allocate(end)
        inputs = jax.device_put(
            (
                phases,
                channels.fading * fading_model(system).link_gain()[0],
                first,
                objective.allocation,
            )
        )
        work[name] = _fastest(
            partial(jax_peers.training_gradient, system, field, parameters), inputs
        )
        theirs, own = work[name](), our_training_step(tolerance)()[1]
        errors[name] = max(_error(theirs[key], own[key][:, 0]) for key in own)
    if max(errors.values()) > 1e-2:  # ours is in single precision here
        raise SystemExit(f"the peers disagree: {errors}")
    return side_by_side(work), errors


def cascade() -> tuple[dict[str, float], dict[str, float]]:
    system, samples = system_of(wide("cascade", 7, 10)), 20
    channels = draw_channels(system, samples)
    objective, phases = (
        Objective(system, channels, precoding="none"),
        channels.random_phases(system),
    )
    gradient = objective.warm_up(phases).gradient()
    inputs = jax.device_put(
        (phases, channels.fading * fading_model(system).link_gain()[0], objective.allocation)
    )
    peer = _fastest(
        partial(jax_peers.cascade_rate_and_gradient, system, circuit_of(system.hardware, 0)), inputs
    )
    if (error := _error(peer()[1], gradient)) > 1e-9:
        raise SystemExit(f"the cascades disagree by {error}")
    seconds = side_by_side({OURS: evaluation(system, samples, "none"), WAVE: peer})
    return {name: each / samples for name, each in seconds.items()}, {WAVE: error}


def table() -> list[list[str]]:
    works = {
        "Rate and gradient: the paper's system, in a batch of 20": rate_and_gradient(20),
        "The same, one channel alone": rate_and_gradient(1),
        "A training step of MBDU: 6 stages, 2 channels": training_step(),
        "Rate and gradient: cascade, 7 layers of 10×10, no precoder, in a batch of 20": cascade(),
    }
    others = INVERSES, DENSE, WAVE, REDUCED
    return [["Work", f"{OURS} (ms)", *others]] + [
        [
            work,
            f"{1e3 * s[OURS]:.3g}",
            *(f"{s[n] / s[OURS]:.3g}×" if n in s else "" for n in others),
        ]
        for work, (s, _) in works.items()
    ]


def _fields(system: System, tolerance: float) -> dict[str, jax_peers.Field]:
    circuit = circuit_of(system.hardware, tolerance)
    return {
        DENSE: jax_peers.dense(system),
        WAVE: jax_peers.wave_form(system, circuit),
        REDUCED: jax_peers.reduced_wave_form(system, circuit),
    }


def _fastest(build: Callable[[bool], Callable[..., Any]], inputs: Any) -> Callable[[], Any]:
    """The peer with `vmap` or with a compiled loop over the samples, whichever is faster."""
    calls = {
        name: partial(
            lambda compiled: jax.block_until_ready(compiled(*inputs)), build(name == "vmap")
        )
        for name in ("vmap", "loop")
    }
    seconds = side_by_side(calls, rounds=3)
    return calls[min(seconds, key=seconds.__getitem__)]


def _error(found: Any, expected: Any) -> float:
    return float(np.linalg.norm(found - expected) / np.linalg.norm(expected))
