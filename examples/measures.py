"""Measures of your own. Name them as `evaluation.measures: [measures.py:outage]`.

Each returns one number for each sample. Its name is then a plot, and a claim's `measure`.
"""

import numpy as np

import simband


def outage(system, channels, solution):
    """Outage probability, for 1 bit/s/Hz per user"""
    efficiency = 1e6 * solution.user_rates / system.widths.sum()
    return np.mean(efficiency < 1, axis=1)


def with_phase_errors(system, channels, solution, rng):
    """Sum rate with phase errors of 10° (Mbit/s)"""
    errors = np.radians(10) * rng.standard_normal(solution.phases.shape)
    return simband.evaluate(system, channels, solution.phases + errors, solution.precoders).rate


def with_stuck_atoms(system, channels, solution, rng):
    """Sum rate with 10% of the atoms stuck at phase 0 (Mbit/s)"""
    phases = np.where(rng.random(solution.phases.shape) < 0.1, 0.0, solution.phases)
    return simband.evaluate(system, channels, phases, solution.precoders).rate
