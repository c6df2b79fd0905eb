"""Presets: each is defined once, and the user's own keys win over it."""

from dataclasses import replace
from pathlib import Path

import pytest
from support import refuse, succeed

from simband.config.load import Option, load_config
from simband.runs.plan import plan_sweep
from simband.store.sweep_file import read_sweep


def setup_of(text):
    Path("experiments.yaml").write_text(text, "utf-8")
    return load_config(Path("experiments.yaml")).setup


def test_presets_build_on_each_other_and_the_files_keys_win(empty):
    classic = setup_of("preset: classic")
    assert (classic.system.atoms, classic.solver.precoding) == (100, "none")
    grounded = replace(classic.system, model="circuit", ground_plane=0.25, rows=3)
    assert setup_of("system: {rows: 3}\npreset: Grounded").system == grounded
    assert setup_of("preset: mimo").system.receiver_layers == 2
    assert setup_of("preset: paper").system == setup_of("seed: 0").system


def test_random_users_replace_a_presets_distances(empty):
    text = "preset: classic\nsystem: {users: 3, placement: {distance: [20 m, 80 m]}}"
    assert setup_of(text).system.placement.distance == (20, 80)


@pytest.mark.parametrize("name", ["paper", "classic", "grounded", "mimo"])
def test_init_writes_a_file_that_is_the_preset(empty, name):
    succeed("init", "own.yaml", "--preset", name)
    written, expected = load_config(Path("own.yaml")).setup, setup_of(f"preset: {name}")
    assert written.system == expected.system
    assert written.described()["solver"] == expected.described()["solver"]


def test_a_varied_preset_leaves_the_keys_that_the_user_changed(study):
    sweep = "sweeps.p={vary: preset, values: [classic, grounded], methods: random}"
    succeed("sweep", "--figure=p", "--set", sweep)
    result = read_sweep(Path("results/p.h5"))
    assert result.setting("system.model").tolist() == [["cascade", "circuit"]]
    assert result.setting("system.rows").tolist() == [[2, 2]]


def test_varying_the_preset_is_like_cases_even_where_the_file_lists_every_key(empty):
    succeed("init")
    config = load_config(
        None,
        [
            Option("", "sweeps.a", "{vary: preset, values: [classic, grounded], methods: random}"),
            Option("", "sweeps.b.cases", "{c: {preset: classic}, g: {preset: grounded}}"),
            Option("", "sweeps.b.methods", "random"),
        ],
    )
    varied, cases = (
        [entry.setup.system for entry in plan_sweep(config, config.sweep(name)).entries]
        for name in "ab"
    )
    assert varied == cases
    assert [(system.model, system.rows) for system in varied] == [("cascade", 10), ("circuit", 10)]


def test_an_unknown_preset_gets_the_nearest_name(empty):
    assert "did you mean 'grounded'" in refuse("describe", "--set=preset=ground")


def test_describe_gives_powers_in_dbm_too(empty):
    shown = succeed("describe", "--set=system={noise_power: -104 dBm, power: 100}").out
    assert "100 W (50 dBm)" in shown and "3.98107e-14 W (-104 dBm)" in shown


def test_an_error_blames_the_users_line_and_not_the_presets(empty):
    Path("experiments.yaml").write_text("preset: grounded\nsystem: {users: 3}")
    assert refuse("describe").startswith("Error: experiments.yaml, line 2: system.users")


def test_a_delay_spread_on_one_subcarrier_gets_a_warning(empty):
    assert (
        "plays no part"
        in succeed("describe", "--set=preset=classic", "--set=system.delay_spread=1e-7").err
    )
