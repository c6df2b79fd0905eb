"""An objective of your own: make the stack compute a two-dimensional DFT."""

import numpy as np
from scipy.linalg import dft
from scipy.optimize import minimize

import simband

band = simband.Band(28e9, 1e6, 1)
system = simband.System(
    model="cascade",
    bands=[band],
    layers=5,
    rows=6,
    columns=6,
    pitch=0.5,
    antennas=4,
    antenna_rows=2,
)
outputs = [14, 15, 20, 21]  # the four atoms in the middle of the last face
target = np.kron(dft(2), dft(2)) / 4  # of norm 1


def misfit(phases):
    """The squared distance from the best multiple of the target, as a share, and its gradient."""
    stack = simband.propagate(system, phases)
    found = stack.matrix[0, outputs]
    rest, size = found - np.vdot(target, found) * target, np.linalg.norm(found) ** 2
    share = np.linalg.norm(rest) ** 2 / size
    sensitivity = np.zeros_like(stack.matrix)
    sensitivity[0, outputs] = 2 * np.conj(rest - share * found) / size
    return share, stack.gradient(sensitivity)


start = np.random.default_rng(0).uniform(0, 2 * np.pi, system.layers * system.atoms)
fit = minimize(misfit, start, jac=True, method="L-BFGS-B")
print(f"misfit: {misfit(start)[0]:.2f} at random phases, {fit.fun:.1e} after {fit.nit} steps")
