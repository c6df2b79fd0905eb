"""What earlier versions stored must keep opening."""

import numpy as np
import pytest
from support import ROOT, assert_delivered

from simband import Solution, System, draw_channels, load_model, solve
from simband.files.solution_file import read_solution
from simband.files.sweep_file import read_sweep

# These files are never written again. A new format gets a folder of its own.
FORMAT_1 = ROOT / "tests" / "data" / "format-1"
SYSTEM = System(rows=1, columns=2, distance=5)


@pytest.mark.parametrize(
    ("name", "rates"), [("mbdu", [3.98140674, 3.94824077]), ("phasor", [3.66874453, 5.35282555])]
)
def test_a_format_1_model_gives_the_rates_that_it_gave(name, rates):
    model = load_model(FORMAT_1 / f"{name}.h5")
    assert len(model.learning_curve) == 2
    found = solve(SYSTEM, model.solver, draw_channels(SYSTEM, 2)).rate
    np.testing.assert_allclose(found, rates, rtol=1e-5)


def test_a_format_1_solution():
    arrays = read_solution(FORMAT_1 / "solution.h5").arrays
    names = "phases", "precoders", "rate", "evaluations", "seconds"
    assert_delivered(SYSTEM, Solution(*map(arrays.get, names)), draw_channels(SYSTEM, 2).fading)


def test_a_format_1_sweep():
    result = read_sweep(FORMAT_1 / "sweep.h5")
    assert (result.methods, result.points.tolist()) == (("gd", "du"), [1, 2])
    assert result.rate.mean() == pytest.approx(4.546592056)
    assert result.claims[0].beats == ("gd",)
