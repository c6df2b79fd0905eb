"""A verdict, a title and a description speak only of what ran."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from support import succeed

from simband.config.load import load_config
from simband.report.results_page import write_summary
from simband.store.heading import Claim
from simband.store.sweep_file import read_sweep


def changed(name, change="{}", settings=""):
    Path("own.yaml").write_text(f"{settings}\nsweeps:\n  {name}: {change}", "utf-8")
    return load_config(Path("own.yaml")).sweep(name)


@pytest.mark.parametrize(
    ("name", "change", "lacking", "are_tested"),
    [
        ("T_vs_rate", "{methods: [gd, mbdu]}", ["'du'", "'du'", "'mbdu-steps'"], [0, 1, 0]),
        ("grounded_paper", "{lines: {vary: system.layers, values: [1]}}", ["", ""], [1, 1]),
        ("grounded_paper", "{values: [1, 3]}", ["", ""], [1, 1]),
        ("bands_vs_rate", "{values: [40 dBm]}", ["the point 50 dBm", ""], [1, 1]),
        ("bands_vs_rate", "{vary: system.layers, values: [1]}", ["40 dBm", ""], [0, 1]),
    ],
)
def test_an_inherited_claim_is_judged_on_what_remains(empty, name, change, lacking, are_tested):
    sweep = changed(name, change)
    assert sweep.title.endswith("(modified)")
    for claim, words, is_tested in zip(sweep.claims, lacking, are_tested, strict=True):
        said = claim.lacks if is_tested else claim.not_tested
        assert words in said and bool(said) == bool(words) and bool(claim.not_tested) != is_tested


def test_inherited_wording_stays_only_while_it_is_true(empty):
    original = load_config().sweep("T_vs_rate")
    succeed("init", "defaults.yaml")
    defaults = Path("defaults.yaml").read_text("utf-8").partition("\nsweeps:")[0]
    for same in (
        changed("T_vs_rate", "{plots: [gain]}", "seed: 3"),
        changed("T_vs_rate", "{}", defaults),
    ):
        assert (same.title, same.description) == (original.title, original.description)
    longer = changed("T_vs_rate", "{set: {solver.outer: 3}}")  # "One outer iteration" is false
    assert (longer.description, longer.modified) == ("", ("set",))
    assert "stages" not in changed("T_vs_rate", "{vary: system.layers}").title
    assert changed("all_methods", "{}", "system: {rows: 3}").title.endswith("(modified)")
    own = changed("T_vs_rate", "{values: [1], title: Mine, description: My words.}")
    assert (own.title, own.description) == ("Mine", "My words.")


def test_the_page_gives_no_verdict_on_a_method_that_did_not_run(study):
    succeed(
        "sweep", "--figure=T_vs_rate", "--set=sweeps.T_vs_rate={values: 2, methods: [gd, mbdu]}"
    )
    succeed("sweep", "--set=sweeps.tiny.title=Two users", "--set=system.users=1")
    assert not succeed("plot", "--figure=T_vs_rate").err
    page = Path("results/README.md").read_text("utf-8")
    assert "DU beats GD. **Verdict: not tested.** (the sweep lacks 'du')" in page
    assert "It is judged without 'du'" in page and "A single stage" not in page
    assert "as it was written in: system.users." in page


@pytest.mark.parametrize(
    ("leads", "repeats", "is_noted"),
    [
        ((0.2, 0.015), 1, True),
        ((0.2, 0.2), 1, False),
        ((0.2, 0.015), 2, False),
        ((0.2, -0.015), 1, True),
        ((0.015, -0.2), 1, False),
    ],
)
def test_a_small_lead_of_single_models_is_noted(study, leads, repeats, is_noted):
    succeed("sweep")
    base = np.tile(np.linspace(9, 11, 6), (2, 1))
    result = replace(
        read_sweep(Path("results/tiny.h5")),
        arrays={"rate": np.array([base, base * (1 + np.reshape(leads, (2, 1)))])},
        repeats=np.array([[1, 1], [repeats, repeats]]),
        claims=(Claim("Better.", "mbdu", ("gd",), at=(0, 1)),),
    )
    page = write_summary(Path("results"), {"tiny": result}).read_text("utf-8")
    (line,) = [line for line in page.splitlines() if "Better." in line]
    assert ("†" in line) == is_noted and page.count("training.repeats") == is_noted
