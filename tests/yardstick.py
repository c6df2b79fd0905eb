"""Plain L-BFGS on phases and precoders together, written on `propagate` alone.

It maximises the logarithm of a goal on one absolute channel, with W = √P·sin θ·V/‖V‖.
"""

import numpy as np
from scipy.optimize import minimize

import simband

# In turn: the sharpness of the soft minimum, and the weight of a target's squared shortfall.
STAGES = (3, 0.3), (30, 3), (300, 100)


def steering(system):
    """[subcarrier, target, atom], for free-standing faces."""
    rows, columns = np.divmod(np.arange(system.atoms), system.columns)
    x, y = np.array([columns, rows]) * system.pitch * system.wavelength
    k = 2 * np.pi * system.frequencies[:, None, None] / 299_792_458
    angles = np.radians([(t.azimuth, t.elevation) for t in system.targets or ()]).reshape(-1, 2)
    across, up = angles.T[..., None]
    pattern = 1 if system.model == "cascade" else np.sqrt(1.5) * np.cos(up)
    return pattern * np.exp(1j * k * (np.cos(up) * np.sin(across) * x + np.sin(up) * y))


def log_goal(system, goal, rates, power, sharpness):
    """The logarithm of the goal, and its slopes by the rates and by the power."""
    if goal == "max-min":
        shares = (rates.min() / rates) ** sharpness
        value = np.log(rates.min()) - np.log(shares.sum()) / sharpness
        return value, shares / shares.sum() / rates, 0
    if goal == "proportional-fair":
        return np.log(rates).mean(), 1 / (len(rates) * rates), 0
    weights = np.array(system.weights) if goal == "weighted-sum-rate" else np.ones(len(rates))
    total = weights @ rates
    if goal != "energy-efficiency":
        return np.log(total), weights / total, 0
    needs = system.consumption
    drawn = power / needs.efficiency + needs.fixed + needs.per_antenna * system.antennas
    drawn += needs.per_atom * system.layers * system.atoms
    return np.log(total / drawn), weights / total, -1 / (drawn * needs.efficiency)


def design(system, channel, phases, goal, precoding, evaluations=1000):
    """The phases and the precoders in √W for one `channel` [subcarrier, user, atom]."""
    users, widths = system.users, system.widths[:, None] / 1e6 / np.log(2)
    scaled = channel * np.sqrt(system.power / system.noise)[:, None, None]
    rows = np.concatenate([scaled, steering(system)], axis=1)
    required = np.array([t.min_gain_db for t in system.targets or ()]) * np.log(10) / 10
    allowed = np.eye(system.antennas, users) if precoding == "none" else 1
    others = 1 - np.eye(users)

    def unpacked(x):
        free = x[phases.size + 1 :].view(complex).reshape(-1, system.antennas, users) * allowed
        return x[: phases.size], x[phases.size], free / np.linalg.norm(free), np.linalg.norm(free)

    def loss(x, sharpness, penalty):
        at, angle, unit, length = unpacked(x)
        stack, precoders = simband.propagate(system, at), np.sin(angle) * unit
        received = rows @ stack.matrix @ precoders
        heard, gains = (
            np.abs(received[:, :users]) ** 2,
            np.sum(abs(received[:, users:]) ** 2, (0, 2)),
        )
        total, unwanted = 1 + heard.sum(axis=2), 1 + (heard * others).sum(axis=2)
        rates = (widths * np.log(total / unwanted)).sum(axis=0) + 1e-30
        power = system.power * np.sin(angle) ** 2
        value, by_rate, by_power = log_goal(system, goal, rates, power, sharpness)
        short = np.maximum(required - np.log(gains), 0)
        slopes = np.empty(received.shape)
        slopes[:, :users] = 1 / total[..., None] - others / unwanted[..., None]
        slopes[:, :users] *= (widths * by_rate)[..., None]
        slopes[:, users:] = (2 * penalty * short / gains)[:, None]
        back = rows.swapaxes(1, 2) @ (2 * slopes * received.conj())
        by_precoders = (stack.matrix.swapaxes(1, 2) @ back).conj() * allowed
        along = np.vdot(unit, by_precoders).real
        by_free = np.sin(angle) * (by_precoders - along * unit) / length
        by_angle = np.cos(angle) * (along + 2 * by_power * system.power * np.sin(angle))
        by_phases = stack.gradient(back @ precoders.swapaxes(1, 2))
        gradient = np.concatenate([by_phases, [by_angle], by_free.ravel().view(float)])
        return penalty * short @ short - value, -gradient

    matched = (scaled @ simband.propagate(system, phases).matrix).conj().swapaxes(1, 2)
    free = np.exp(1j * np.angle(matched)) * allowed
    x = np.concatenate([phases.ravel(), [1.2], np.ascontiguousarray(free).ravel().view(float)])
    stages = STAGES if goal == "max-min" or len(required) else STAGES[:1]
    for stage in stages:
        options = {"maxfun": evaluations // len(stages), "maxiter": evaluations, "ftol": 1e-13}
        x = minimize(loss, x, stage, "L-BFGS-B", jac=True, options={**options, "gtol": 0}).x
    at, angle, unit, _ = unpacked(x)
    return at.reshape(phases.shape), np.sqrt(system.power) * np.sin(angle) * unit


def solve(system, channels, goal, precoding, evaluations=1000):
    """The `Solution` from the channels' random phases."""
    starts = channels.random_phases(system)
    designs = [
        design(system, channel, start, goal, precoding, evaluations)
        for channel, start in zip(channels.channel, starts, strict=True)
    ]
    phases, precoders = map(np.array, zip(*designs, strict=True))
    return simband.evaluate(system, channels, phases, precoders, precoding=precoding, goal=goal)
