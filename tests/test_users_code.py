"""No wrong number, gradient or verdict from the code that users bring."""

import warnings
from collections import namedtuple
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import autograd
import autograd.numpy as np
import numpy
import pytest
from support import CLEAR, ROOT, TINY, error, lead, stored, succeed

import simband
from simband import Objective, Training, check_backprop, draw_channels, make_solver, solve, train
from simband.errors import SimbandWarning

WIDE = replace(TINY, antennas=3, bands=TINY.bands[:1])
FAR = replace(TINY, distance=50)
SHORT = Training(epochs=2, channels=4, validation=4)


def gram(channel):
    return np.eye(channel.shape[1]) + channel @ np.conj(np.swapaxes(channel, 1, 2))


def log_det(channel):
    return np.sum(np.linalg.slogdet(gram(channel))[1])


def strengths(channel):
    return np.abs(channel) ** 2


def assigning(channel):
    powers = strengths(channel)
    powers[:, 0] = 0
    return np.sum(powers)


# autograd is wrong about these, or refuses them.
AWKWARD = {
    "cholesky": lambda h: np.sum(np.log(np.real(np.linalg.cholesky(gram(h))[:, 1, 1]))),
    "pinv": lambda h: -np.log(np.sum(strengths(np.linalg.pinv(h[0])))),
    "solve": lambda h: np.sum(strengths(np.linalg.solve(gram(h), np.ones((1, 2, 1))))),
    "where": lambda h: np.sum(strengths(h[0]), where=np.eye(2, 3) > 0),
    "repeat": lambda h: np.sum(np.repeat(strengths(h), 2, axis=-1) * np.arange(6)),
    "transpose": lambda h: np.sum(np.transpose(strengths(h), (-1, 0, 1))[0]),
    "tile": lambda h: np.sum(np.tile(strengths(h), (2,)) * np.arange(6)),
    "kron": lambda h: np.sum(np.kron(strengths(h), np.arange(2.0))),
    "norm": lambda h: np.sum(np.abs(h / np.linalg.norm(h, axis=2, keepdims=True))[:, 0, 0]),
    "eigvalsh": lambda h: np.sum(np.log(np.linalg.eigvalsh(gram(h))[:, 0])),
    "svd": lambda h: np.sum(np.linalg.svd(h)[1][:, -1]),
    "qr": lambda h: np.sum(np.abs(np.linalg.qr(h[0])[1][1])),
    "select": lambda h: np.sum(np.select([np.eye(2, 3) > 0], [strengths(h[0])])),
    "assignment": assigning,
}


def goal_of(function):
    class Own(simband.ChannelGoal):
        def value(self, outcome):
            return function(outcome.channel)

    return Own()


@pytest.mark.filterwarnings("ignore:.*Finite differences take its place")
@pytest.mark.parametrize("name", AWKWARD)
def test_any_numpy_in_a_goal_has_the_right_gradient(name):
    channels = draw_channels(WIDE, 1)
    objective = Objective(WIDE, channels[0], precoding="optimised", goal=goal_of(AWKWARD[name]))
    phases = channels.random_phases(WIDE)[0]
    assert objective.at(phases).gradient().any()
    assert simband.check_gradient(objective, phases) < 1e-5


def test_one_warning_names_the_line_and_the_design_is_as_good():
    def by_cholesky(channel):
        factor = np.linalg.cholesky(gram(channel))  # here
        return 2 * np.sum(np.log(np.real(np.diagonal(factor, axis1=1, axis2=2))))

    def score(function):
        solver = make_solver("lbfgs", outer=1, precoding="optimised", goal=goal_of(function))
        return solve(WIDE, solver, draw_channels(WIDE, 2)).score

    line = by_cholesky.__code__.co_firstlineno + 1
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("default")
        found = score(by_cholesky)
    (warning,) = said
    assert f"test_users_code.py:{line}" in str(warning.message)
    numpy.testing.assert_allclose(found, score(log_det), rtol=1e-4)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "function",
    [
        log_det,
        lambda h: np.min(strengths(h)),
        lambda h: np.sum(np.maximum(strengths(h), strengths(h))),
        lambda h: np.sum(np.clip(strengths(h), 0.5, 200)),
        lambda h: np.sum(np.floor(strengths(h)) + strengths(h)),
    ],
)
def test_a_kink_in_a_goal_raises_no_alarm(function):
    Objective(WIDE, draw_channels(WIDE, 1), precoding="optimised", goal=goal_of(function))


def rule_of(step, /, **members):
    class Own(simband.UnfoldedSolver):
        def stage_parameters(self, system):
            return {"size": 0.05, "momentum": 0.3}

        def update(self, phases, memory, parameters, at):
            turn = step(at(phases).gradient(), parameters)
            velocity = parameters["momentum"] * memory.get("velocity", 0) + turn
            return phases + velocity, {"velocity": velocity}

    return type("Own", (Own,), {"__module__": __name__, **members})


def tiled(gradient, parameters):
    doubled = np.tile(parameters["size"] * gradient, (2,))  # autograd sums the wrong entries
    return doubled[..., 3 : 3 + gradient.shape[-1]][..., np.arange(-3, gradient.shape[-1] - 3)]


def clipped(gradient, parameters):
    return np.clip(gradient, -parameters["size"], parameters["size"])


@pytest.mark.parametrize("step", [tiled, clipped])
def test_a_rule_with_no_sound_derivative_is_trained_by_evolution(step):
    solver = rule_of(step)(stages=3, outer=1)
    with pytest.warns(SimbandWarning, match=r"test_users_code.py:\d+.*evolution alone") as said:
        model = train(FAR, solver, Training(epochs=8, channels=16))
    assert len(said) == 1 and "backpropagation" not in model.summary
    test = draw_channels(FAR, 60)
    assert lead(solve(FAR, model.solver, test).rate, solve(FAR, solver, test).rate) > CLEAR
    with pytest.raises(simband.RunError, match=r"set training\.method to auto"):
        train(FAR, solver, replace(SHORT, method="backprop"))


@pytest.mark.filterwarnings("ignore:.*no better")
@pytest.mark.parametrize(
    "step",
    [
        lambda g, p: p["size"] * np.clip(50 * g, -1, 1),
        lambda g, p: np.maximum(p["size"], 0.05) * np.sign(g),
        lambda g, p: 40 * p["size"] * g / np.linalg.norm(g, axis=-1, keepdims=True),
    ],
)
def test_a_kink_or_a_long_chaotic_unroll_raises_no_alarm(step):
    model = train(FAR, rule_of(step)(stages=30, outer=1), replace(SHORT, epochs=1))
    assert model.summary.startswith("Trained by backpropagation")


Pair = namedtuple("Pair", "mean square")


@pytest.mark.parametrize(
    ("pack", "unpack"),
    [
        (lambda a, b: (a, b), tuple),
        (Pair, lambda pair: (pair.mean, pair.square)),
        (lambda a, b: {"x": [a, {"y": b}], "name": "text"}, lambda m: (m["x"][0], m["x"][1]["y"])),
        (lambda a, b: SimpleNamespace(a=a, b=b), None),
    ],
)
def test_the_memory_may_be_nested(pack, unpack):
    class Nested(simband.UnfoldedSolver):
        def stage_parameters(self, system):
            return {"decay": 0.5}

        def update(self, phases, memory, parameters, at):
            read = unpack or (lambda held: (held.a, held.b))
            mean, square = read(memory["all"]) if memory else (0, 0)
            gradient = at(phases).gradient()
            mean, square = parameters["decay"] * mean + gradient, square + gradient**2
            return phases + 0.1 * mean / np.sqrt(square + 0.1), {"all": pack(mean, square)}

    if unpack:
        assert check_backprop(TINY, Nested(stages=3, outer=1)) < 1e-5
    else:
        with pytest.warns(SimbandWarning, match="SimpleNamespace in its memory.*evolution"):
            train(TINY, Nested(stages=3, outer=1), SHORT)


def test_mbdu_with_one_change_has_its_own_gradient_and_name():
    class Saturated(simband.Mbdu):
        def update(self, phases, memory, parameters, at):
            moved, memory = super().update(phases, memory, parameters, at)
            return moved + 3 * np.tanh(memory["velocity"]), memory

    solver = Saturated(stages=3, outer=1)
    assert check_backprop(FAR, solver) < 1e-5 and solver.label != "MBDU"
    assert train(FAR, solver, SHORT).configuration["training"]["method"] == "auto"


@pytest.mark.filterwarnings("ignore::simband.errors.SimbandWarning")
def test_autograd_is_left_as_it_was():
    def state():
        classes = autograd.numpy.numpy_boxes.ArrayBox, autograd.extend.VJPNode
        return [dict(vars(each)) for each in classes], dict(autograd.core.primitive_vjps)

    def own(x):
        return np.sum(np.select([x > 0, x <= 0], [x**2, -x]))

    Objective(WIDE, draw_channels(WIDE, 1), precoding="none", goal=goal_of(AWKWARD["pinv"]))
    before = state()
    assert "conj" not in before[0][0]
    train(TINY, make_solver("neural", stages=2, outer=1, start="random"), SHORT)
    train(TINY, rule_of(tiled)(stages=2, outer=1), SHORT)
    assert state() == before
    assert autograd.grad(own)(np.array([0.3, -0.7])).tolist() == [0.6, -1]


def test_no_function_of_the_users_changes_what_is_kept():
    class InPlace(simband.Goal):
        def value(self, outcome):
            rates = outcome.user_rates
            rates *= [4, 1]
            return np.sum(np.log1p(rates))

    class Greedy(simband.Solver):
        def run(self, objective, phases):
            self.options["list"].append(1)
            self.parameters["weights"][:] = 0
            objective.allocate(phases).allocation["precoders"] *= 10
            return phases

    solver = Greedy(
        precoding="none", goal=InPlace(), options={"list": []}, parameters={"weights": np.ones(1)}
    )
    channels = draw_channels(TINY, 2)
    found = solve(TINY, solver, channels)
    true = simband.evaluate(TINY, channels, found.phases, found.precoders)
    assert error(found.user_rates, true.user_rates) < 1e-9
    assert solver.options == {"list": []} and solver.parameters["weights"] == 1


@pytest.mark.parametrize(
    ("system", "solver"),
    [
        ("{receiver_layers: 1}", "{precoding: svd}"),
        ("{users: 2}", "{precoding: none, goal: max-min}"),
        ("{targets: [{azimuth: 10, min_gain_db: -52}]}", "{precoding: none}"),
    ],
)
def test_a_measure_judges_a_design_as_its_method_is_judged(study, system, solver):
    source = (ROOT / "examples/measures.py").read_text("utf-8")
    source += """
def own_score(system, channels, solution):
    return simband.evaluate(system, channels, solution.phases, solution.precoders).score
"""
    Path("m.py").write_text(source, "utf-8")
    measures = "evaluation.measures=[m.py:with_phase_errors, m.py:own_score]"
    options = f"system={system}", f"solver={solver}", measures, "evaluation.channels=12"
    options += ("evaluation.options.error_degrees=0",)
    succeed("solve", "--method=random", *(f"--set={each}" for each in options))
    results = simband.load_results("solution.h5")
    assert error(results["own_score"], results["score"]) < 1e-6
    assert error(results.summary("with_phase_errors").mean, results.summary("rate").mean) < 1e-6
    if "targets" in system:
        assert 0 < stored("solution.h5", "feasible").mean() < 1


def test_outside_a_measure_a_receivers_precoders_must_name_their_decoding():
    system = replace(TINY, receiver_layers=1)
    channels = draw_channels(system, 2)
    found = solve(system, make_solver("random", precoding="svd"), channels)
    design = system, channels, found.phases, found.precoders
    with pytest.raises(simband.InputError, match="precoding='svd'"):
        simband.evaluate(*design)
    assert error(simband.evaluate(*design, precoding="svd").rate, found.rate) < 1e-9


def test_a_claim_with_a_factor_in_decibels_below_zero_or_where_lower_is_better(empty):
    def loss(system, channels, solution):
        return -solution.rate

    def cost(system, channels, solution):
        return 1 / solution.rate

    def claim(method, beats, measure, **keys):
        return {"text": "T.", "method": method, "beats": beats, "measure": measure, **keys}

    def verdicts(*claims):
        sweep = {"vary": "seed", "values": [0], "methods": ["random", "lbfgs"], "claims": claims}
        evaluation = {"channels": 20, "measures": [loss, cost]}
        system = replace(TINY, targets=[{"azimuth": 10}])
        settings = {"system": system, "solver": {"outer": 2}, "evaluation": evaluation}
        return simband.sweep({**settings, "sweeps": {"s": sweep}}, workers=1)

    results = verdicts(
        claim("random", "random", "target-gain", factor=1.5),
        claim("random", "random", "target-gain", factor=0.9),
        claim("lbfgs", "random", "target-gain", factor=1000),
        claim("random", "lbfgs", "loss", factor=1.5),
        claim("lbfgs", "random", "cost", better="lower"),
        claim("lbfgs", "random", "cost", better="lower", factor=0.01),
    )
    assert results.summary("target-gain").mean.max() < 0
    no = "does not hold"
    assert [each.verdict for each in results.verdicts] == [
        no,
        "holds",
        no,
        "not tested",
        "holds",
        no,
    ]


def test_lbfgs_with_no_precoder_on_a_goal_with_a_kink():
    class Least(simband.Goal):
        def value(self, outcome):
            return outcome.user_rates.min()

    keys = {"rows": 4, "columns": 4, "power": "25 dBm"}
    system = simband.load_config({"preset": "classic", "system": keys}).system
    found, start = (
        solve(system, make_solver(x, precoding="none", goal=Least()), draw_channels(system, 4))
        for x in ("lbfgs", "random")
    )
    assert np.all(found.score > start.score)


@pytest.mark.parametrize(
    ("members", "words"),
    [
        ({"stages": 3}, r"Own\(stages=...\)"),
        ({"precoding": "zero-forcing"}, "solver.precoding"),
        ({"start": "prepared"}, "preferred_start"),
        ({"goal": "max-min"}, "solver.goal"),
        ({"keep_memory": True}, "did you mean 'keeps_memory'"),
        ({"bound": {"size": (0, 1)}}, "did you mean 'bounds'"),
    ],
)
def test_a_class_attribute_that_would_be_ignored_is_refused(members, words):
    with pytest.raises(simband.InputError, match=words):
        rule_of(clipped, **members)


def test_a_classs_own_constants_are_left_alone():
    solver = rule_of(clipped, step=3, step_size=0.1, tolerance=1e-3, goal="a text")()
    assert solver.step == 3 and solver.search_settings.step == 0.1


def test_a_model_is_loaded_only_into_its_own_class(tmp_path):
    simband.save_model(tmp_path / "gd.h5", train(TINY, make_solver("gd")))
    with pytest.raises(simband.InputError, match="a model for 'gd', not for Own"):
        simband.load_model(tmp_path / "gd.h5", rule_of(clipped))
    own = rule_of(clipped)(stages=1, outer=1, parameters={"size": np.ones((1, 1))})
    simband.save_model(
        tmp_path / "own.h5",
        simband.Model(own, train(TINY, make_solver("gd", stages=1, outer=1)).configuration),
    )
    with pytest.raises(simband.InputError, match="lacks the parameter 'momentum'"):
        simband.load_model(tmp_path / "own.h5", type(own))


def test_a_solver_that_returns_a_pair():
    class Both(simband.Solver):
        def run(self, objective, phases):
            return phases, objective.allocate(phases).allocation

    with pytest.raises(simband.RunError, match="returned 2 things; return the phases alone"):
        solve(TINY, Both(), draw_channels(TINY, 1))


def test_a_goal_that_saturates_at_a_high_snr():
    goal = goal_of(lambda channel: -np.sum(np.exp(-strengths(channel))))
    found, start = (
        solve(
            FAR, make_solver(x, precoding="none", goal=goal, start="random"), draw_channels(FAR, 2)
        )
        for x in ("phasor", "random")
    )
    assert np.all(found.score > start.score)


def test_a_goal_that_catches_autograds_error_is_still_optimised():
    def guarded(channel):
        try:
            return float(np.sum(strengths(channel)))
        except Exception:
            return -1e9

    with pytest.warns(SimbandWarning, match="another value while autograd traces"):
        objective = Objective(TINY, draw_channels(TINY, 1), precoding="none", goal=goal_of(guarded))
    assert objective.at(np.ones(objective.shape)).gradient().any()


@pytest.mark.filterwarnings("ignore::simband.errors.SimbandWarning")
def test_a_rule_may_keep_a_point_and_is_never_run_for_more_stages_than_it_has():
    class Tabled(simband.UnfoldedSolver):
        def stage_parameters(self, system):
            return {"size": 0.05}

        def update(self, phases, memory, parameters, at):
            stage = memory.get("stage", 0)
            point = memory.get("point") or at(phases)
            phases = phases + [1, 0.5][stage] * parameters["size"] * point.gradient()
            return phases, {"stage": stage + 1, "point": at(phases)}

    assert "evolution for 2" in train(TINY, Tabled(stages=2, outer=1), SHORT).summary


@pytest.mark.filterwarnings("ignore:.*no better")
def test_a_straight_through_estimator_may_waive_the_check():
    def rounded(gradient, parameters):
        turn = parameters["size"] * gradient
        return turn + autograd.tracer.getval(np.round(turn, 2) - turn)

    solver = rule_of(rounded, checks_derivative=False)(stages=2, outer=1)
    model = train(TINY, solver, replace(SHORT, method="backprop"))
    assert model.summary.startswith("Trained by backpropagation")
