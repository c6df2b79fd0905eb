"""A user's measure runs in the job, is checked beforehand, and never costs a training."""

import shutil
from pathlib import Path

import numpy as np
import pytest
from support import ROOT, TINY, dense_rate, refuse, snapshot, stored, succeed

from simband import draw_channels

ALL = "[measures.py:outage, measures.py:with_phase_errors, measures.py:with_stuck_atoms]"
OWN = "--set=evaluation.measures=mine.py:mine"


@pytest.fixture(autouse=True)
def example(study):
    shutil.copy(ROOT / "examples/measures.py", study)


def write(body, parameters="system, channels, solution"):
    Path("mine.py").write_text(f"import numpy as np\ndef mine({parameters}):\n    {body}\n")


def test_the_examples_give_what_they_say():
    out = succeed("solve", "--method=lbfgs", f"--set=evaluation.measures={ALL}").out
    rates = stored("solution.h5", "user_rates")
    expected = [np.mean([rate / 2.4 < 1 for rate in sample]) for sample in rates]
    np.testing.assert_array_equal(stored("solution.h5", "measures/outage"), expected)
    for name in "with_phase_errors", "with_stuck_atoms":
        harmed = stored("solution.h5", f"measures/{name}").mean() / rates.sum(axis=1).mean()
        assert 0.3 < harmed < 1
    assert "Sum rate with phase errors" in out


def test_a_measure_sees_each_samples_own_channel_and_may_change_what_it_gets():
    Path("mine.py").write_text(
        "import simband\ndef mine(system, channels, solution):\n"
        "    solution.phases[:, 0] = 1\n"
        "    return simband.evaluate(system, channels, solution.phases, solution.precoders).rate"
    )
    succeed("solve", "--method=gd", OWN, "--set=evaluation.channels=22")
    phases, precoders = (stored("solution.h5", name)[21] for name in ("phases", "precoders"))
    assert not np.any(phases == 1)
    phases[0] = 1
    expected = dense_rate(TINY, phases, precoders, draw_channels(TINY, 22).fading[21])
    assert stored("solution.h5", "measures/mine")[21] == pytest.approx(expected, rel=1e-6)


def test_its_random_numbers_are_the_same_for_every_method_batch_and_worker():
    write("return rng.random(len(channels))", "system, channels, solution, rng")
    succeed("solve", "--method=random", OWN)
    drawn = stored("solution.h5", "measures/mine")
    succeed("sweep", OWN, "--set=training.repeats=2", "--workers", 2)
    assert len(set(drawn)) == 6
    assert np.all(stored("results/tiny.h5", "measures/mine") == drawn)


def test_adding_or_editing_a_measure_trains_nothing_again():
    succeed("sweep")
    for factor in 2, 3:
        write(f"return {factor} * solution.rate")
        assert "(4 jobs computed, 2 reused)" in succeed("sweep", OWN).out
        found = stored("results/tiny.h5", "measures/mine")
        np.testing.assert_array_equal(found, factor * stored("results/tiny.h5"))
    assert "(0 jobs computed" in succeed("sweep", OWN).out


@pytest.mark.parametrize(
    ("body", "words"),
    [
        ("return solution.rate.mean()", "of shape () for 1 sample"),
        ("return solution.user_rates", "of shape (1, 2)"),
        ("return 1j * solution.rate", "complex128"),
        ("pass", "one real number for each sample"),
        ("return np.nan * solution.rate", "returned nan"),
        ("return solution.rates", "mine.py, line 3: AttributeError"),
    ],
)
@pytest.mark.parametrize("command", [["sweep"], ["solve", "--method=gd"]])
def test_a_faulty_measure_is_found_before_any_work(command, body, words):
    write(body)
    before = snapshot(".")
    message = refuse(*command, OWN)
    assert words in message and "evaluation.measures" in message
    assert snapshot(".") == before


@pytest.mark.parametrize(
    ("names", "words"),
    [
        ("mine.py:mine", "function of (system, channels, solution)"),
        ("mine.py:other", "no function 'other'"),
        ("outage", "write it as file.py:Name"),
        ("mine.py:power", "called 'power' already"),
        ("[measures.py:outage, mine.py:outage]", "called 'outage' already"),
    ],
)
def test_what_is_no_measure(names, words):
    write("return 0", "solution")
    assert words in refuse("sweep", f"--set=evaluation.measures={names}")
