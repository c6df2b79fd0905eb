"""Names and text survive an export."""

import csv
import json
import re
import struct
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from scipy.io import loadmat
from support import succeed

import simband
from simband.report.export import tex

pytestmark = pytest.mark.usefixtures("study")


def test_the_summary_keeps_names_distinct_and_recognisable():
    cases = {name: {"seed": 0} for name in ["近", "远", "a+b", "a*b", "+", "-x"]}
    methods = [{"method": "random", "name": name} for name in ("方法", "方法_ci", "λ/4", "%")]
    sweep = json.dumps({"cases": cases, "methods": methods}, ensure_ascii=False)
    succeed("sweep", f"--set=sweeps.names={sweep}", "--figure=names", "--set=evaluation.channels=2")
    succeed("export", "--format=csv")
    header, *rows = csv.reader(Path("results/names-summary.csv").read_text("utf-8").splitlines())
    assert [row[1] for row in rows] == ["近", "远", "a-b", "a-b-2", "plus-sign", "mx"]
    assert header[2::4] == ["方法", "方法_ci_", "λ_4", "percent_sign"]


def test_text_in_a_mat_file_is_as_long_as_it_says():
    """Octave cuts UTF-8 to that many bytes. UTF-16, which MATLAB writes, it reads whole."""
    labels = ["λ/4 at 30° 方法", "𝜇"]
    methods = [{"method": "random", "label": label} for label in labels]
    succeed("sweep", f"--set=sweeps.tiny.methods={json.dumps(methods, ensure_ascii=False)}")
    succeed("export", "--format=mat")
    variables = loadmat("results/tiny.mat", simplify_cells=True)
    assert variables["label"].tolist() == labels
    assert json.loads(variables["sweep"])["curves"][1][0] == "𝜇"
    assert variables["units"]["rate"] == "Mbit/s" and variables["changes"].shape == (2, 2)
    element = struct.pack("<II", 17, 2 * len(labels[0])) + labels[0].encode("utf-16-le")
    assert element in Path("results/tiny.mat").read_bytes()


def test_every_parameter_reaches_matlab_under_a_valid_name():
    names = ["μ", "mu", "_scale", "2nd", "步", "seed", "units", "long" * 20]
    parameters = {name: np.full(2, float(index)) for index, name in enumerate(names)}
    model = simband.train(simband.System(rows=1, columns=2), simband.make_solver("gd"))
    simband.save_model("m.h5", replace(model, solver=simband.Solver(parameters=parameters)))
    succeed("export", "m.h5")
    variables = loadmat("m.mat", simplify_cells=True)
    assert all(re.fullmatch(r"[A-Za-z]\w{0,62}|__\w+__", name, re.ASCII) for name in variables)
    homes = {original: name for name, original in variables["original_names"].items()}
    assert (homes["μ"], homes["_scale"]) == ("mu_", "x_scale")
    for name, values in parameters.items():
        np.testing.assert_array_equal(variables[homes.get(name, name)], values)


def test_a_mat_file_has_no_integers_and_hides_no_command(study):
    gain = "--set=system.targets=[{azimuth: 0, min_gain_db: -90}]", "--set=solver.precoding=none"
    succeed("solve", "--method=random", *gain)
    succeed("export", "solution.h5", "--format=mat")
    arrays = loadmat("solution.mat")
    assert arrays["feasible"].dtype == arrays["evaluations"].dtype == float
    assert "format" not in arrays and arrays["file_format"] == "simband-solution"


def test_symbols_in_a_label_become_commands_that_pdflatex_has():
    expected = r"$\phi$$\ell$\textsubscript{1}$\surd$2 $\mu$s\textsuperscript{2}"
    assert tex._escaped("ϕℓ₁√2 µs²", maths=False) == expected
