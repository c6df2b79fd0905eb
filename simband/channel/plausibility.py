"""Refusing input that is certainly wrong: phases in degrees, and paths that amplify."""

import numpy as np

from simband.arrays import Array, squared
from simband.errors import InputError
from simband.system import System

_QUARTER_TURN = 90  # in degrees
_MOST_DEGREES = 400  # a whole turn, with room for errors that were added
_LOUDEST_NOISE = 1e-6  # W
_WEAKEST_FADING = 1 / 30  # the mean power from which an array cannot have a path loss in it


def check_radians(phases: Array) -> None:
    """Raise `InputError` for phases in degrees. Radians need not be wrapped."""
    sizes = np.abs(phases[phases != 0])
    if not (sizes.size and _QUARTER_TURN <= sizes.max() <= _MOST_DEGREES):
        return
    is_spread = np.ptp(phases) >= _QUARTER_TURN or np.array_equal(sizes, sizes.round())
    if is_spread and np.median(sizes) > _QUARTER_TURN / 2:
        raise InputError(
            f"'phases' reach {sizes.max():.0f}, so they are in degrees; convert them with "
            "np.radians. If they are radians, wrap them with np.mod(phases, 2 * np.pi)"
        )


def has_real_noise(system: System) -> bool:
    """False for a normalised link, such as one with a noise of 1 W, whose gains are only ratios."""
    return bool(system.noise.max() < _LOUDEST_NOISE)


def check_has_path_loss(system: System, mean_power: float) -> None:
    """Raise `InputError` if an absolute channel of this mean power is only fading."""
    if mean_power > _WEAKEST_FADING and has_real_noise(system):
        raise InputError(
            f"'channel' has a mean power of {mean_power:.2g}, so it lacks the path loss; give it "
            "as 'fading', or if it is divided by the noise, set system.noise_power to 1 W"
        )


def check_received_power(system: System, channel: Array, precoders: Array) -> None:
    """Raise `InputError` if H [sample, subcarrier, user, antenna] gives more than W sends.

    The samples are summed, since fading alone may lift a single one that far.
    """
    received = squared(channel @ precoders).sum()
    sent = squared(precoders).sum()
    if received > sent and has_real_noise(system):
        raise InputError(too_much_received(received / sent))


def too_much_received(ratio: float) -> str:
    return (
        f"the users would receive {ratio:.3g} times the power that is sent; raise "
        "system.distance, or check system.reference_gain_db, which is negative for a loss"
    )
