"""Hand the objective to scipy.optimize, and compare the answer with a trained solver's."""

from scipy.optimize import minimize

import simband

system = simband.System(rows=5, columns=5)
channels = simband.draw_channels(system, 1, seed=1)

objective = simband.Objective(system, channels[0])
start = channels.random_phases(system)[0]
print(f"error of the gradient: {simband.check_gradient(objective, start):.1e}")
print(f"start: {objective.at(start).value:.2f} Mbit/s")

found = minimize(
    objective.loss, start.ravel(), jac=True, method="L-BFGS-B", options={"maxfun": 100}
)
print(f"scipy.optimize: {-found.fun:.2f} Mbit/s")

model = simband.train(system, simband.make_solver("mbdu"), simband.Training(epochs=2, channels=8))
print(f"mbdu: {simband.solve(system, model.solver, channels).rate[0]:.2f} Mbit/s")
