"""Which of a table's states the solvers use, and the phase by which each one is known."""

from dataclasses import dataclass

import numpy as np

from simband.arrays import Array, wrap

_SAME_PHASE = 0.02  # rad; states this close in every band are one, and the least lossy stands
_APART = 1e-9  # rad, between the phases that name states which have the same one
_WIDE_GAP = 3  # times the mean one
_DIP = 1.12  # a state that passes 1 dB less than a mix of two others is a dip in the loss


@dataclass(frozen=True, eq=False)
class States:
    """Solvers move on a curve through some of the states, and rounding may choose any useful one.

    States that share a phase at the reference frequency may differ in another band. Their
    `phases` differ in the ninth decimal, so that a design's phases always tell its states.
    """

    phases: Array  # [state] in [0, 2π), at the reference frequency
    at_carriers: Array  # t [band, state]
    useful: Array  # the indices of those that no other state can replace
    on_curve: Array  # the indices of those on the curve, by rising phase

    @staticmethod
    def of(at_reference: Array, at_carriers: Array) -> "States":
        """From ln t [state] at the reference frequency, and ln t [band, state] at the carriers."""
        by_loss = np.argsort(-at_reference.real, kind="stable")
        phases = _told_apart(wrap(at_reference.imag), by_loss)
        passed = np.exp(at_carriers)
        everywhere = np.vstack([at_reference, at_carriers])
        useful = _distinct(everywhere.imag, by_loss, np.abs(passed))
        # The curve takes the states whose other bands follow the reference phase best.
        relative = passed * np.exp(-1j * phases)
        following = (relative * np.exp(-1j * np.angle(relative[:, by_loss[:1]]))).real.sum(axis=0)
        candidates = useful[~_is_dip(np.exp(everywhere[:, useful]))]
        ranked = candidates[np.argsort(-following[candidates].round(9), kind="stable")]
        on_curve = _distinct(phases[None], ranked, np.ones((1, len(phases))))
        return States(phases, passed, np.sort(useful), on_curve[np.argsort(phases[on_curve])])

    @property
    def fill_the_curve(self) -> bool:
        """Whether all useful states lie on the curve, with no wide gap between their phases."""
        rising = self.phases[self.on_curve]
        gaps = np.diff(rising, append=rising[0] + 2 * np.pi)
        return len(self.useful) == len(rising) and gaps.max() < _WIDE_GAP * gaps.mean()

    def nearest(self, phases: Array) -> Array:
        """The state that each phase names, or else the nearest one on the curve."""
        named = self.named_by(phases)
        return np.where(named >= 0, named, self._nearest_among(self.on_curve, phases))

    def named_by(self, phases: Array) -> Array:
        """The useful state that has exactly each phase, or −1."""
        states = self._nearest_among(self.useful[np.argsort(self.phases[self.useful])], phases)
        return np.where(_distance(phases, self.phases[states]) < _APART / 3, states, -1)

    def _nearest_among(self, states: Array, phases: Array) -> Array:
        rising = self.phases[states]
        around = np.concatenate([rising[-1:] - 2 * np.pi, rising, rising[:1] + 2 * np.pi])
        borders = (around[1:] + around[:-1]) / 2
        return states[(np.searchsorted(borders, wrap(phases)) - 1) % len(rising)]


def _distance(one: Array, other: Array) -> Array:
    return np.abs(wrap(one - other + np.pi) - np.pi)


def _told_apart(phases: Array, order: Array) -> Array:
    for rank, state in enumerate(order):
        while np.any(_distance(phases[order[:rank]], phases[state]) < 0.9 * _APART):
            phases[state] = wrap(phases[state] + _APART)
    return phases


def _distinct(phases: Array, order: Array, sizes: Array) -> Array:
    """The states in `order`, without those that an earlier one matches in all rows."""
    closest = min(_SAME_PHASE, 1 / phases.shape[1])
    kept = np.empty(0, int)
    for state in order:
        is_near = (_distance(phases[:, kept], phases[:, [state]]) <= closest).all(axis=0)
        is_as_strong = (_DIP * sizes[:, kept] >= sizes[:, [state]]).all(axis=0)
        if not np.any(is_near & is_as_strong):
            kept = np.append(kept, state)
    return kept


def _is_dip(passed: Array) -> Array:
    """[state]: whether t [frequency, state] lies well inside the states' convex hull everywhere.

    A solver on a curve through such a state would stall at its edge.
    """
    along = (passed[..., None] * np.exp(-1j * np.radians(np.arange(360)))).real
    is_near_edge = _DIP * along >= along.max(axis=1, keepdims=True)
    return ~is_near_edge.any(axis=(0, 2))
