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
        training = Training(method="backprop", epochs=4, channels=4 * batch, batch=batch)
        solvers = make_solver("mbdu", outer=outer), ForwardMbdu(outer=outer)
        work = {solver: partial(train, System(), solver, training) for solver in solvers}
        by_hand, traced = side_by_side(work, rounds=5).values()
        name = f"6 × {outer} stages, batches of {batch}"
        rows.append([name, f"{1e3 * by_hand / 16:.3g}", f"{traced / by_hand:.2f}×"])
    return rows
