"""Training MBDU as a user would write it, forward only, beside the built-in one."""

from functools import partial

import numpy as np

from benchmarks.timing import side_by_side
from simband import System, Training, UnfoldedSolver, make_solver, train


class ForwardMbdu(UnfoldedSolver):
    def stage_parameters(self, system):
        return {"band_steps": np.full(len(system.bands), 0.1), "momentum": 0.2, "look_ahead": 0.5}

    def update(self, phases, memory, parameters, at):
        velocity = memory.get("velocity", 0)
        ahead = phases + parameters["look_ahead"] * velocity
        velocity = parameters["momentum"] * velocity + at(ahead).gradient(parameters["band_steps"])
        return ahead + velocity, {"velocity": velocity}


def table() -> list[list[str]]:
    rows = [["Training on the paper's system", "Built-in MBDU (ms a step)", "Forward only"]]
    for outer, batch in (5, 2), (1, 2), (5, 8):
        solvers = make_solver("mbdu", outer=outer), ForwardMbdu(outer=outer)
        keys = {"method": "backprop", "channels": 4 * batch, "batch": batch}
        work = {
            (solver, epochs): partial(train, System(), solver, Training(epochs=epochs, **keys))
            for solver in solvers
            for epochs in (1, 13)
        }
        # The difference leaves out the checks and the validation, which a training pays once.
        seconds = np.reshape(list(side_by_side(work, rounds=3).values()), (2, 2))
        by_hand, traced = (seconds[:, 1] - seconds[:, 0]) / (12 * 4)
        name = f"6 × {outer} stages, batches of {batch}"
        rows.append([name, f"{1e3 * by_hand:.3g}", f"{traced / by_hand:.2f}×"])
    return rows
