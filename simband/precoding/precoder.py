"""A user's own rule for P1."""

from collections.abc import Callable
from typing import Any

import numpy as np

from simband.arrays import Array
from simband.autodiff import plain
from simband.errors import warn
from simband.mistakes import mistake
from simband.settings import Pluggable
from simband.system import System

ON_BUDGET = 1.001  # precoders that were saved with few digits may send this much of the budget


class Precoder(Pluggable):
    """A rule for P1, which gives the precoders for fixed phases. Subclass it, and write `design`.

    Name the class as `solver.precoding: file.py:Name`, or in Python pass it as `precoding=`. It
    works with every solver and goal, and with no SIM. Its precoders stay fixed while the phases
    move, as in the paper's Algorithm 1. The reported rate is theirs, on the true channel.

    Attributes
    ----------
    system : System
        The system that is being solved, which simband sets before it calls `design`.
    options : dict
        The mapping `solver.options`, so that a sweep can vary the rule's own numbers.

    Examples
    --------
    >>> class OneAntenna(simband.Precoder):
    ...     def design(self, channel, power, last):
    ...         precoders = np.zeros_like(channel).swapaxes(-1, -2)
    ...         precoders[:, :, 0, 0] = np.sqrt(power / self.system.subcarriers)
    ...         return precoders
    >>> system = simband.System(rows=2, columns=2, distance=5)
    >>> solver = simband.make_solver("gd", outer=1, precoding=OneAntenna())
    >>> float(simband.solve(system, solver, simband.draw_channels(system, 1)).user_rates[0, 1])
    0.0
    """

    system: System

    def design(self, channel: Array, power: float, last: Array | None) -> Array:
        """The precoders for a batch of channels. Any NumPy will do.

        If a sample's answer depends on the others, simband passes them one by one.

        Parameters
        ----------
        channel : complex array [sample, subcarrier, user, antenna]
            H/σ in 1/√W, as the transmitter knows it.
        power : float
            The budget in W for each sample, over all subcarriers.
        last : complex array or None
            The previous answer for these samples, from which an iteration may go on.

        Returns
        -------
        complex array [sample, subcarrier, antenna, user]
            In √W. Precoders that exceed the budget are scaled down to it, with a warning.
        """
        raise NotImplementedError(f"{type(self).__name__} needs a design(channel, power, last)")


def within_budget(source: Callable[..., Any], precoders: Any, shape: tuple[int, ...]) -> Any:
    """The `precoders` of the user's `source`, for a budget of 1 and perhaps traced, within it."""
    if getattr(precoders, "shape", None) != shape:
        axes = f"[sample, subcarrier, antenna, user], here {shape}"
        raise mistake(source, f"gave precoders of shape {np.shape(plain(precoders))}; give {axes}")
    spent = np.sum(np.real(precoders * np.conj(precoders)), axis=(1, 2, 3), keepdims=True)
    if (plain(spent) > ON_BUDGET).any():
        warn(str(mistake(source, "gave precoders over the budget, which are scaled down to it")))
    return precoders / np.sqrt(np.maximum(spent, 1))
