"""Measures of your own. Name them as `evaluation.measures: [measures.py:outage]`.

Each returns one number for each sample. Its name is then a plot, and a claim's `measure`.
Their `options` are `evaluation.options`, which a sweep can vary.
"""

import numpy as np

import simband


def outage(system, channels, solution, options):
    """Outage probability"""
    efficiency = 1e6 * solution.user_rates / system.widths.sum()
    return np.mean(efficiency < options.get("least_efficiency", 1), axis=1)


def with_phase_errors(system, channels, solution, rng, options):
    """Sum rate with phase errors (Mbit/s)"""
    size = np.radians(options.get("error_degrees", 10))
    errors = size * rng.standard_normal(solution.phases.shape)
    return simband.evaluate(system, channels, solution.phases + errors, solution.precoders).rate


def with_stuck_atoms(system, channels, solution, rng, options):
    """Sum rate with atoms stuck at phase 0 (Mbit/s)"""
    is_stuck = rng.random(solution.phases.shape) < options.get("stuck_share", 0.1)
    phases = np.where(is_stuck, 0.0, solution.phases)
    return simband.evaluate(system, channels, phases, solution.precoders).rate
