"""The table of a paper's claims, and what a results page says of each method."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from support import ROOT, succeed

from simband.report.claims_table import claims_table
from simband.store.heading import Claim
from simband.store.sweep_file import read_sweep


@pytest.mark.parametrize(
    ("ratios", "cell"),
    [
        ((1.05, 1.2), "yes: +5.0 to +20%"),
        ((1.05, 1.01), "partly: +1.0 to +5.0%"),
        ((1.05, 0.99), "partly: -1.0 to +5.0%"),  # as another processor might make the row above
        ((1.01, 0.99), "unclear: -1.0 to +1.0%"),
        ((1.2, 0.95), "no: -5.0 to +20%"),
    ],
)
def test_a_verdict_needs_more_than_a_processor_could_change(ratios, cell):
    result = read_sweep(ROOT / "tests" / "data" / "format-5" / "sweep.h5")
    theirs = np.tile(np.linspace(9, 11, 50), (2, 1))
    rates = np.array([theirs, theirs * np.reshape(ratios, (2, 1))])
    claim = Claim("It wins.", "mbdu", ("gd",), at=(0, 1), figure="2")
    result = replace(result, arrays={"rate": rates}, claims=(claim,), reading="Ours")
    result = replace(result, models=np.full((2, 2), ""))
    assert claims_table([result]) == [["Claim", "Fig.", "Ours"], ["It wins.", "2", cell]]


def test_the_page_gathers_the_readings_of_its_subfolders(study):
    claims = (
        "--set=sweeps.tiny.claims=[{text: MBDU wins., figure: 9, method: mbdu, beats: gd, at: 2}]"
    )
    for folder, reading in ("results/other", "Theirs"), ("results", "Ours"):
        succeed("sweep", claims, f"--set=sweeps.tiny.reading={reading}", "--results", folder)
        succeed("plot", "--results", folder)
    page = Path("results/README.md").read_text("utf-8")
    assert page.index("| Claim | Fig. | Ours | Theirs |") < page.index("## tiny")
    assert "It is judged at Stages = 2." in page


def test_a_sweep_needs_no_vary_and_its_page_shows_each_methods_settings(study):
    methods = (
        "[mbdu, {method: phasor, trained: false, set: {system.layers: 1, solver.start: prepared}}]"
    )
    succeed("sweep", "--figure=one", f"--set=sweeps.one={{methods: {methods}}}")
    assert not succeed("plot").err and not succeed("export", "--format=csv", "--format=tex").err
    page = Path("results/README.md").read_text("utf-8")
    assert "from random phases, 'backprop' training |" in page
    assert "from the prepared start, no training, layers: 1 |" in page
    assert page.count("|---|---|---|") == 1 and "All methods: 30 evaluations" in page
