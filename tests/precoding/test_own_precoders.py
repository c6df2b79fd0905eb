"""`simband.Precoder`, and the examples of it."""

import runpy
import shutil
import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import written_out
from scipy.optimize import brentq
from support import ROOT, SMALL, error, run, stored, succeed

import simband
from simband import Band, System, draw_channels, make_solver, solve
from simband.errors import SimbandWarning

EXAMPLES = ROOT / "examples" / "precoders"
BARE = System(bands=[Band(28e9, 1e6, 3)], layers=0, antennas=9, antenna_rows=3, users=2, distance=9)


def example(file, name):
    return runpy.run_path(str(EXAMPLES / f"{file}.py"))[name]()


def rule_of(design):
    return type("Mine", (simband.Precoder,), {"design": lambda self, *given: design(*given)})()


def solved(system, rule, method="random", count=2, **settings):
    settings = {"stages": 3, "outer": 2, "start": "random", **settings}
    solver = make_solver(method, precoding=rule, **settings)
    return solve(system, solver, draw_channels(system, count))


def test_maximum_ratio_is_the_conjugate_channel_at_the_whole_budget():
    found = solved(SMALL, example("maximum_ratio", "MaximumRatio"))
    for h, w in zip(found.effective_channel, found.precoders, strict=True):
        beams = np.array([each.conj().T / noise**0.5 for each, noise in zip(h, SMALL.noise)])  # noqa: B905
        assert error(w, beams * SMALL.power**0.5 / np.linalg.norm(beams)) < 1e-9


@pytest.mark.parametrize("limit", [0.5, 100])
def test_zero_forcing_obeys_each_antennas_limit_and_the_budget(limit):
    rule = example("per_antenna", "PerAntennaZeroForcing")
    found = solved(SMALL, rule, "phasor", options={"antenna_power": limit})
    loads = np.sum(np.abs(found.precoders) ** 2, axis=(1, 3))
    np.testing.assert_allclose(np.maximum(loads.max(1) / limit, loads.sum(1) / SMALL.power), 1)
    heard = np.abs(found.effective_channel @ found.precoders)
    assert np.all(heard * (1 - np.eye(2)) < 1e-9 * heard.max())


def test_hybrid_precoders_lie_in_the_span_of_shifters_that_all_subcarriers_share():
    rates = []
    for chains in 2, 3, 9:
        found = solved(BARE, example("hybrid", "Hybrid"), count=8, options={"rf_chains": chains})
        rates.append(found.rate.mean())
        if chains < 9:
            h, w = found.effective_channel[0], np.hstack(found.precoders[0])
            rows = np.vstack(h) / np.linalg.norm(np.vstack(h), axis=1, keepdims=True)
            shifters = np.exp(1j * np.angle(np.linalg.eigh(rows.conj().T @ rows)[1][:, -chains:]))
            assert error(shifters @ np.linalg.lstsq(shifters, w, rcond=None)[0], w) < 1e-8
    assert rates[0] < rates[1] < rates[2]
    # With a chain for each antenna it is digital zero-forcing, whose rate has a closed form.
    h = found.effective_channel[0] / BARE.noise[0] ** 0.5
    floors = np.array([np.diag(np.linalg.inv(each @ each.conj().T)).real for each in h])
    level = brentq(lambda x: np.maximum(x - floors, 0).sum() - BARE.power, 0, 1e3)
    assert found.rate[0] == pytest.approx(np.log2(np.maximum(level / floors, 1)).sum(), rel=1e-6)


@pytest.mark.usefixtures("short_halving")
@pytest.mark.parametrize("method", [name for name in simband.solvers.METHODS if name != "gd-tuned"])
def test_every_solver_serves_it_and_reports_its_rate_on_the_true_channel(method):
    system = replace(SMALL, csi_error=0.2)
    rule = example("maximum_ratio", "MaximumRatio")
    found = solved(system, rule, method, count=1)
    h = written_out.channel(system, draw_channels(system, 1), 0, found.phases[0])
    expected = written_out.user_rates(system, h, found.precoders[0])
    np.testing.assert_allclose(found.user_rates[0], expected, rtol=1e-6)


@pytest.mark.parametrize(
    "keys",
    [{"model": "cascade"}, {"ground_plane": 0.25}, {"receiver_layers": 1}, {"phase_bits": 3}],
)
def test_a_search_gains_with_it_on_any_hardware(keys):
    system = replace(SMALL, **keys)
    rule = example("per_antenna", "PerAntennaZeroForcing")
    assert np.all(solved(system, rule, "phasor").rate > 1.05 * solved(system, rule).rate)


def test_it_sees_the_estimate_and_its_last_answer():
    seen = []

    def design(channel, power, last):
        seen.append((channel, last))
        return np.full((*channel.shape[:2], 4, 2), 0.1j)

    fading, estimate = draw_channels(SMALL, 2).fading[:, None]
    solver = make_solver("gd", stages=1, outer=2, precoding=rule_of(design), gradient="raw")
    found = solve(SMALL, solver, simband.Channels(fading, estimate=estimate))
    believed = written_out.channel(SMALL, simband.Channels(estimate), 0, found.phases[0])
    assert error(seen[-1][0][0], believed / SMALL.noise[:, None, None] ** 0.5) < 1e-6
    assert seen[0][1] is None and np.allclose(seen[1][1], 0.1j)


def test_precoders_over_the_budget_are_scaled_down_with_one_warning():
    rule = rule_of(lambda channel, power, last: 1e3 * channel.conj().swapaxes(2, 3))
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", SimbandWarning)
        found = solved(SMALL, rule, "gd")
    assert len(caught) == 1 and "over the budget" in str(caught[0].message)
    np.testing.assert_allclose(found.power, SMALL.power)


@pytest.mark.parametrize(("body", "words"), [("channel", "shape"), ("1 / 0", "ZeroDivisionError")])
def test_a_mistake_names_the_users_file(study, body, words):
    head = "import simband\nclass Mine(simband.Precoder):\n def design(self, channel, power, last):"
    Path("mine.py").write_text(f"{head}\n  return {body}\n")
    outcome = run("sweep", "--set=solver.precoding=mine.py:Mine", "--set=system.antennas=3")
    assert outcome.code and words in outcome.err and "mine.py" in outcome.err


def test_its_options_are_swept_on_workers_and_an_edit_is_computed_again(study):
    shutil.copy(EXAMPLES / "per_antenna.py", ".")
    command = (
        "sweep",
        "--figure=limits",
        "--set=solver.precoding=per_antenna.py:PerAntennaZeroForcing",
        "--set=sweeps.limits={vary: solver.options.antenna_power, values: [1, 4], methods: gd}",
    )
    assert not succeed(*command, "--workers", 2).err
    powers = stored("results/limits.h5", "power")[0]
    assert np.all(powers[0] <= 2) and np.all(powers[1] > 4)
    assert "(0 jobs computed" in succeed(*command).out
    Path("per_antenna.py").write_text(Path("per_antenna.py").read_text().replace("(limit", "(0.5"))
    succeed(*command)
    assert np.all(stored("results/limits.h5", "power") <= 1)


def test_too_few_rf_chains_are_refused(study):
    options = f"solver.precoding={EXAMPLES / 'hybrid.py'}:Hybrid", "solver.options.rf_chains=1"
    assert "rf_chains" in run("solve", "--method=random", *(f"--set={x}" for x in options)).err


def test_a_rule_that_mixes_the_samples_gets_them_one_by_one():
    def design(channel, power, last):
        return channel.conj().swapaxes(2, 3) * power**0.5 / np.linalg.norm(channel)

    mixing, apart = (
        solved(SMALL, rule, "gd", count=5, gradient="raw")
        for rule in (rule_of(design), example("maximum_ratio", "MaximumRatio"))
    )
    np.testing.assert_allclose(mixing.rate, apart.rate, rtol=1e-6)
