"""What a stack loses on its way, in dB."""

import numpy as np

from simband.arrays import squared
from simband.circuit.band import Band
from simband.circuit.blocks import largest_gain
from simband.circuit.field import circuit_at
from simband.circuit.hardware import Hardware


def loss_budget(hardware: Hardware, band: Band) -> tuple[float, float]:
    """In dB at the carrier: what the first layer catches of an antenna, and a gap's best wave."""
    network = circuit_at(hardware, [(band, np.array([band.frequency]))]).network
    caught = squared(network.feed).sum() / hardware.antennas
    return decibels(caught), decibels(largest_gain(network.crossing, hardware.atoms) ** 2)


def decibels(power: float) -> float:
    return float(10 * np.log10(max(power, 1e-300)))
