"""A program on the names that simband 0.3.0 documented. Each part returns named numbers.

Run with that release, it wrote them to program.npz.
"""

from dataclasses import fields, replace

import numpy as np
import pytest

import simband

SYSTEM = simband.System(
    bands=[simband.Band(3.5e9, 1e6, 2), simband.Band(7e9, 1e6, 1)],
    rows=2,
    columns=2,
    pitch=0.5,
    depth=2,
    power=0.1,
    ground_plane=0.25,
    ground_reflection=0.6,
    reference_gain_db=-40,
    delay_spread=1e-7,
    rician_factor_db=0,
    placement={"distance": [10, 30], "azimuth": [-40, 50], "shadowing_db": 3},
    weights=(3, 1),
    consumption={"efficiency": 0.35, "fixed": 0.05, "per_antenna": 0.01, "per_atom": 1.5e-3},
    targets=[{"azimuth": 30, "elevation": -10}],
)
LINK = replace(SYSTEM, placement=None, rician_factor_db=None, targets=None, receiver_layers=1)
CHANNELS = simband.draw_channels(SYSTEM, 4, seed=2)
PHASES = CHANNELS.random_phases(SYSTEM)
PRECODERS = 0.05 * np.exp(1j * np.arange(12).reshape(3, 2, 2) ** 2)
GOALS = "sum-rate", "weighted-sum-rate", "proportional-fair", "max-min", "energy-efficiency"
OUTCOMES = (
    "phases precoders rate evaluations user_rates effective_channel score power radiated_power "
    "weighted_rate efficiency target_gain distances azimuths"
)


def members(owner, names, prefix=""):
    return {prefix + name: getattr(owner, name) for name in names.split()}


class Roots(simband.Goal):
    def value(self, outcome):
        share = outcome.power / self.system.power
        return np.sqrt(outcome.user_rates + 0.01).sum() + 0.1 * (outcome.target_gains[0] - share)


class FirstTwice(simband.Goal):
    unit, reads_targets, equalises = "Mbit/s", False, False

    def for_system(self, system):
        if system.users != 2:
            raise simband.InputError("two users only")
        return super().for_system(system)

    def values(self, outcomes):
        return outcomes.user_rates @ [2.0, 1.0]

    def scale(self):
        return 2 / 3

    def linear_weights(self):
        return np.array([4 / 3, 2 / 3])


def system():
    names = (
        "phase_shape has_phases atoms radiators subcarriers design_frequency wavelength "
        "frequencies band_of_subcarrier widths noise ground_plane ground_reflection weights "
        "reference_gain_db delay_spread"
    )
    assert SYSTEM.hardware is not None and SYSTEM.phase_levels is not None
    assert SYSTEM.described()["targets"][0]["azimuth"] == SYSTEM.targets[0].azimuth == 30
    return {
        **members(SYSTEM, names),
        **members(SYSTEM.bands[0], "frequency subcarrier_width subcarriers width edges", "band "),
        **members(SYSTEM.consumption, "efficiency fixed per_antenna per_atom"),
        **members(SYSTEM.placement, "distance azimuth shadowing_db"),
        **members(LINK, "phase_shape receiver_layers", "link "),
        "ends": [end.layers for end in LINK.ends],
        "one band": SYSTEM.with_bands(SYSTEM.bands[1:]).wavelength,
        "hashes": [list(bytes.fromhex(each.sha256)) for each in (SYSTEM, LINK)],
    }


def channels():
    part = CHANNELS.part(start=1, stop=3)
    part.check_fits(SYSTEM)
    absolute = simband.Channels(channel=np.ones((2, 3, 2, 4)), mean_power=3.0)
    assert (part.kind, part.stream, part.channel) == ("fading", "test", None)
    assert (absolute.kind, absolute.phases) == ("channel", None)
    return {
        **members(part, "fading values seed first"),
        "phases": part.random_phases(SYSTEM),
        "mean_power": absolute.mean_power,
        "hash": list(bytes.fromhex(absolute.sha256)),
    }


def objective():
    names = "rate user_rates band_rates band_phasors band_gradients cell_sensitivities"
    batch = simband.Objective(SYSTEM, CHANNELS, tolerance=0)
    assert batch.allocation is None and batch.system == SYSTEM
    point = batch.allocate(phases=PHASES)
    found = members(point, names)
    found["turn_rates"] = point.turn_rates * np.ones(point.band_phasors.shape)
    found["estimate"] = batch.estimate(phases=PHASES) <= point.rate * (1 + 1e-6)
    found["at"] = batch.at(phases=PHASES + 0.3).rate
    found["rounds"] = batch.allocate(PHASES + 0.3, rounds=1).rate
    batch.hold(allocation=point.allocation)
    np.testing.assert_array_equal(batch.allocation, point.allocation)
    found["held"] = batch.at(PHASES + 0.3).rate
    point.release()
    found["gradient"] = point.gradient(band_weights=[1, 2])
    found["hessian_product"] = point.hessian_product(direction=PHASES, band_weights=[1, 2])
    found |= members(batch, "shape evaluations")

    plain = replace(SYSTEM, placement=None, rician_factor_db=None)
    one = simband.Objective(plain, CHANNELS.fading[0], precoding="none", tolerance=0)
    found["open"] = one.open(phases=PHASES[0], rounds=None).user_rates
    found["serve_all"] = one.serve_all(phases=PHASES[0], snr=None).user_rates
    found["loss"], found["flat gradient"] = one.loss(phases=PHASES[0].ravel())
    assert simband.check_gradient(objective=one, phases=PHASES[0]) < 1e-5
    return found


def goals():
    goal, found = FirstTwice().for_system(SYSTEM), {}
    assert goal.system == SYSTEM and goal.name.endswith(":FirstTwice")
    plain = Roots().for_system(SYSTEM)
    assert (plain.unit, plain.reads_targets, plain.equalises) == ("", True, False)
    assert (plain.scale(), plain.linear_weights()) == (1, None)
    for name, each in [*zip(GOALS, GOALS, strict=True), ("own", Roots()), ("batched", goal)]:
        found[name] = simband.evaluate(SYSTEM, CHANNELS, PHASES, PRECODERS, goal=each).score
    for name, each, weights in (
        ("weighted", "weighted-sum-rate", [1.5, 0.5]),
        ("own", goal, goal.linear_weights()),
    ):
        point = simband.Objective(SYSTEM, CHANNELS, precoding="wmmse", goal=each).allocate(PHASES)
        found[f"{name} scale"] = point.rate / (point.user_rates @ weights)
    return found


def solution():
    judged = simband.evaluate(SYSTEM, CHANNELS, PHASES, PRECODERS)
    assert judged.feasible is None and judged.states is None and judged.seconds.shape == (4,)
    assert {*OUTCOMES.split(), "feasible"} <= {each.name for each in fields(judged)}
    copy = simband.Solution(seconds=judged.seconds, **members(judged, OUTCOMES), feasible=None)
    other = simband.evaluate(SYSTEM, CHANNELS, PHASES, precoding="zero-forcing")
    sensing = replace(SYSTEM, targets=[{"azimuth": 30, "min_gain_db": -28}])
    between = simband.draw_channels(LINK, 2)
    link = simband.evaluate(LINK, between, between.random_phases(LINK), precoding="svd")
    return {
        **members(copy, OUTCOMES),
        **members(link, "user_rates effective_channel", "link "),
        "feasible": simband.evaluate(sensing, CHANNELS, PHASES, PRECODERS).feasible,
        "where": judged.where(np.array([True, False, False, True]), other).rate,
        "joined": simband.Solution.joined([judged, other]).rate,
    }


def solver():
    class Own(simband.Solver):
        label, batched, preferred_start = "Mine", True, "random"

        def fit(self, system, channels):
            return {"step": len(channels) / system.atoms}

        def check_serves(self, system):
            if system.atoms != 4:
                raise simband.InputError("four atoms only")

        def run(self, objective, phases):
            assert phases.shape == objective.shape == (4, 2, 4)
            step = self.options["mu"] * self.parameters["step"]
            return phases + step * np.tanh(objective.allocate(phases).gradient())

    own = Own(stages=2, outer=3, rounding="nearest", design_model="circuit", options={"mu": 0.4})
    assert own.is_trainable and not (own.starts_prepared or own.never_below_start)
    assert own.untrained_parameters(SYSTEM) == {} and own.step_cautions(SYSTEM) == []
    assert (own.parameter_bytes(SYSTEM), own.precoding, own.start) == (0, "water-filling", "auto")
    model = simband.train(SYSTEM, own, simband.Training(channels=2))
    simband.save_model("mine.h5", model)
    loaded = simband.load_model("mine.h5", solver_type=Own).solver
    found = members(simband.solve(SYSTEM, loaded, CHANNELS), "phases rate evaluations")
    with pytest.raises(simband.InputError, match="four atoms only"):
        wider = replace(SYSTEM, columns=3)
        simband.solve(wider, loaded, simband.draw_channels(wider, 4))
    mbdu = simband.make_solver("mbdu", stages=2, outer=2, gradient="normalised", tolerance=0)
    assert simband.make_solver("phasor").never_below_start
    trained = simband.train(SYSTEM, mbdu, simband.Training(epochs=1, channels=2))
    return {**found, **trained.solver.parameters, "learning_curve": trained.learning_curve}


def designs():
    """The value [sample] that each goal's design reaches. A later release may reach more."""
    found = {}
    for name, goal in [*zip(GOALS[1:], GOALS[1:], strict=True), ("own", Roots())]:
        for precoding in "wmmse", "none":
            link = {"goal": goal, "precoding": precoding}
            found[f"{name}, {precoding}"] = simband.evaluate(SYSTEM, CHANNELS, PHASES, **link).score
    return found


PARTS = system, channels, objective, goals, solution, solver, designs

if __name__ == "__main__":
    numbers = {f"{part.__name__}: {name}": each for part in PARTS for name, each in part().items()}
    np.savez_compressed("program.npz", **numbers)
