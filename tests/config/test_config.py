import codecs
import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from platform_support import windows_lacks
from support import ROOT, refuse, snapshot, succeed

from simband import Band, InputError, System
from simband.config.load import Option, built_in, load_config
from simband.config.setup import SECTIONS, Setup
from simband.config.sweep_axes import read_points
from simband.errors import SimbandWarning
from simband.runs.plan import plan_sweep
from simband.settings import rules_of

pytestmark = pytest.mark.usefixtures("empty")


def loaded(text, *changes):
    Path("my.yaml").write_bytes(text if isinstance(text, bytes) else text.encode())
    return load_config(Path("my.yaml"), [Option("--set", *change.split("=")) for change in changes])


def test_the_shipped_file_lists_every_key_with_its_default():
    config = load_config(ROOT / "experiments.yaml")
    assert config.setup.described() == Setup().described()
    for section, settings_type in SECTIONS.items():
        assert set(rules_of(settings_type)) <= set(built_in().find(section).value)
    for sweep in config.sweeps.values():
        assert plan_sweep(config, sweep).entries


@pytest.mark.parametrize(
    ("key", "text", "expected"),
    [
        ("training.learning_rate", "1e-3", 0.001),
        ("training.learning_rate", "'.5E-2'", 0.005),
        ("training.epochs", "2.0", 2),
        ("training.epochs", "1e3", 1000),
        ("training.epochs", "010", 10),
        ("training.epochs", "1_000", 1000),
        ("training.epochs", '"7"', 7),
        ("training.backprop", "BlockWise", "blockwise"),
        ("training.decay", "none", "none"),
        ("system.power", "40 dBm", 10.0),
        ("system.power", "−10dBW", 0.1),
        ("system.power", "250 mW", 0.25),
        ("system.power", "2 MW", 2e6),
        ("system.power", "5 µW", 5e-6),
        ("system.distance", "20 m", 20.0),
        ("system.distance", "0.02 km", 20.0),
        ("system.distance", "[20 m, 0.07km]", (20.0, 70.0)),
        ("system.distance", "[20,70]", (20.0, 70.0)),
        ("system.reference_frequency", "3.5e9", 3.5e9),
        ("system.reference_frequency", "3500 mhz", 3.5e9),
        ("system.pitch", "0.3 λ", 0.3),
        ("system.pitch", "25.6964964 mm", pytest.approx(0.3)),
        ("system.impedance", "75 Ohm", 75.0),
        ("system.noise_figure_db", "5 dB", 5.0),
        ("system.phase_bits", "None", None),
    ],
)
def test_values_mean_what_they_say_in_the_file_and_in_set(key, text, expected):
    section, name = key.split(".")
    for config in loaded(f"{section}:\n  {name}: {text}\n"), loaded("", f"{key}={text}"):
        value = getattr(getattr(config.setup, section), name)
        assert value == expected
        assert isinstance(value, int) == isinstance(expected, int)


def test_one_band_or_all_can_be_changed():
    changes = "system.bands.subcarriers=8", "system.bands[1].frequency=28 GHz"
    assert loaded("", *changes).setup.system.bands == (Band(3.5e9, 120e3, 8), Band(28e9, 480e3, 8))


TEXT = "# café at 20°\nsystem:\n  layers: 3\n  power: 30 dBm\n"


@pytest.mark.parametrize(
    "data",
    [
        *(
            TEXT.encode(name)
            for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")
        ),
        codecs.BOM_UTF16_BE + TEXT.encode("utf-16-be"),
        TEXT.replace("é", "е").encode("cp1251"),
        TEXT.replace("café at 20°", "設定").encode("cp932"),
        *(TEXT.replace("\n", end).encode() for end in ("\r\n", "\r", "\r\r\n")),
        TEXT.replace("30 d", "30\u00a0d").encode(),
        f"---\n{TEXT}training:\nsweeps:\n...\n".encode(),
        b"shared: &big {layers: 3, power: 5}\nsystem:\n  <<: *big\n  power: 1 W\n",
    ],
)
def test_files_as_editors_save_them(data):
    assert loaded(data).setup.system == System(layers=3, power=1)


@pytest.mark.parametrize(
    "text", ["", "# nothing\n", "system:\n", "system: {}\nsweeps:\n  T_vs_rate:\n"]
)
def test_empty_files_and_sections_give_the_defaults(text):
    config = loaded(text)
    assert config.setup.described() == Setup().described()
    assert len(config.sweeps["T_vs_rate"].points) == 10


def test_a_guessed_code_page_is_mentioned_where_it_matters():
    with pytest.warns(SimbandWarning, match="line 2.*Windows-1252"):
        assert loaded("system:\n  power: 5 µW".encode("cp1252")).setup.system.power == 5e-6


BAND = "system:\n  bands:\n    - {frequency: %s, subcarrier_width: %s}\n"
SWEEP = "sweeps:\n  mine:\n    vary: %s\n    values: %s\n    methods: %s\n"


@pytest.mark.parametrize(
    ("text", "line", "words"),
    [
        ("system:\n  layer: 3", 2, ["system.layer", "did you mean 'layers'"]),
        ("sytem:\n  layers: 3", 1, ["sytem", "did you mean 'system'"]),
        ("sytem: &unused\n  layers: 3", 1, ["sytem", "did you mean 'system'"]),
        ("system:\n  rows: 3\n  rows: 4", 3, ["system.rows", "repeated", "line 2"]),
        ("system:\n\trows: 3", 2, ["rows", "tab", "spaces"]),
        ("system:\n  power: 3 GHz", 2, ["system.power", "wrong unit", "dBm"]),
        ("system:\n  power: 40 dB", 2, ["system.power", "wrong unit", "dBm"]),
        ("system:\n  pitch: 0,3", 2, ["system.pitch", "decimal comma", "0.3"]),
        (BAND % ("3,5 GHz", "120 kHz"), 3, ["system.bands", "comma", "3.5"]),
        (SWEEP % ("system.pitch", "[0,2, 0,3]", "gd"), 4, ["values", "comma"]),
        ("system:\n  power: .nan", 2, ["system.power", "not a finite number"]),
        ("system:\n  power: 1e999", 2, ["system.power", "out of range"]),
        ("system:\n  layers: -1", 2, ["system.layers", "from 0 to 256"]),
        ("system:\n  layers: 2.5", 2, ["system.layers", "whole"]),
        ("system:\n  layers: yes", 2, ["system.layers", "not a finite number"]),
        ("system:\n  layers:", 2, ["system.layers", "no value"]),
        ("system:\n  layers: [1, 2]", 2, ["system.layers", "single value"]),
        ("system:\n  rows:2", 1, ["space after the colon", "rows:2"]),
        ("system:\n  distance: 30, 80", 2, ["[30, 80]"]),
        ("system:\n  pitch: 21.4", 2, ["system.pitch", "overlap"]),
        ("system: 3", 1, ["system", "key: value"]),
        (BAND % ("3.5", "120 kHz"), 3, ["frequency", "no unit", "3.5 GHz"]),
        (BAND % ("3.5 GHz", "120"), 3, ["subcarrier_width", "no unit", "120 kHz"]),
        ("system:\n  bands: [{frequency: 3 GHz}]", 2, ["subcarrier_width"]),
        (
            BAND % ("3.5 GHz", "1 MHz") + "    - {frequency: 3.501 GHz, subcarrier_width: 1 MHz}",
            2,
            ["system.bands", "overlap"],
        ),
        ("system:\n  atom_radius: 0.2", 2, ["system.atom_radius", "overlap", "0.125"]),
        ("system:\n  antenna_pitch: 0.3", 2, ["overlap", "system.antenna_pitch"]),
        ("system:\n  layers: 40", 2, ["overlap", "system.depth to 10"]),
        ("system:\n  distance: [1, 2, 3]", 2, ["system.distance", "2 users"]),
        ("system:\n  coupling: absent.npz", 2, ["system.coupling", "absent.npz"]),
        ("seed: !!python/object/apply:os.getpid []", 1, ["seed", "tags"]),
        ('sweeps:\n  T_vs_rate: {title: "a\\0"}', 2, ["control character"]),
        ("seed: 1\n---\nseed: 2", 2, ["single document"]),
        (SWEEP % ("system.layer", "[1]", "[gd]"), 3, ["system.layer", "'layers'"]),
        (SWEEP % ("system.layers", "[1, -1]", "[gd]"), 4, ["system.layers", "out of range"]),
        (SWEEP % ("system.layers", "[1, 1.0]", "[gd]"), 4, ["repeated"]),
        (SWEEP % ("system.layers", "[1]", "[mbud]"), 5, ["methods", "'mbdu'"]),
        (SWEEP % ("system.layers", "[1]", "[gd, GD]"), 5, ["methods", "repeated"]),
        (SWEEP % ("solver.stages", "[1]", "[du]") + "    retrain: no", 5, ["retrain", "shape"]),
        (
            SWEEP % ("system.layers", "[1]", "[gd]")
            + "    claims: [{text: a, method: gd, beats: du}]",
            6,
            ["'du' is not in"],
        ),
        *(
            (f"sweeps:\n  '{name}': {{methods: gd}}", 2, ["file's name"])
            for name in ("../up", "/abs", "a\\b", "..", "NUL", "c:d")
        ),
        ("seed: " + "[" * 5000, 1, ["nested"]),
        ("system: &a {bands: [*a]}", 1, ["aliases"]),
        (
            "a0: &a0 [1]\n"
            + "".join(f"a{n + 1}: &a{n + 1} [{f'*a{n}, ' * 9}]\n" for n in range(9)),
            None,
            ["aliases"],
        ),
    ],
    ids=lambda value: value[:40] if isinstance(value, str) else "",
)
def test_mistakes_are_named_before_any_work(text, line, words, empty):
    Path("my.yaml").write_text(text, "utf-8")
    message = refuse("sweep", "--config", "my.yaml")
    assert message.startswith(f"Error: my.yaml, line {line or ''}")
    assert all(word in message for word in words), message
    assert os.listdir(empty) == ["my.yaml"]


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ("system.layer=3", "did you mean 'layers'"),
        ("layers=3", "did you mean 'system.layers'"),
        ("system.layers", "KEY=VALUE"),
        ("system.pitch=0,3", "decimal comma"),
        ("system.bands.5.frequency=3 GHz", "use 0 to 1"),
        ("system.bands.frequency=3 GHz", "overlap"),
        ("system.distance=[1,", "not valid YAML"),
    ],
)
def test_mistakes_in_set(change, words):
    message = refuse("solve", "--method", "gd", "--set", change)
    assert change in message and words in message


def test_names_in_any_letter_case():
    config = loaded(
        "sweeps:\n  t_VS_rate: {methods: [GD, Mbdu_Steps]}", "sweeps.T_VS_RATE.values=[2]"
    )
    (sweep,) = config.select(["t_vs_RATE"])
    assert (sweep.name, [m.name for m in sweep.methods]) == ("T_vs_rate", ["gd", "mbdu-steps"])
    assert [point.value for point in sweep.points] == [2]
    assert all(claim.not_tested for claim in sweep.claims)  # each names a method that is gone


def test_the_default_sweeps_are_the_users_own_or_else_the_papers():
    assert [s.name for s in loaded("").select([])] == [
        "T_vs_rate",
        "I_vs_rate",
        "subcarriers_vs_rate",
        "subcarriers_normalised",
    ]
    assert [s.name for s in loaded(SWEEP % ("seed", "[1]", "gd")).select([])] == ["mine"]


def test_a_list_without_spaces_is_a_list():
    sweep = loaded(SWEEP % ("system.insertion_loss_db", "[0,1,2]", "gd")).sweeps["mine"]
    assert [point.value for point in sweep.points] == [0, 1, 2]


def test_an_oversized_file_is_refused():
    with pytest.raises(InputError, match="1 MiB"):
        loaded("#" * (2**20 + 1))


@pytest.mark.parametrize(
    "command", [["describe"], ["solve", "--method", "gd"], ["train"], ["sweep"]]
)
def test_a_system_that_cannot_fit_is_refused_with_the_estimate(command, empty):
    message = refuse(*command, "--set", "system.rows=1000", "--set", "system.columns=1000")
    assert "needs about" in message and "GB" in message and "system.rows" in message
    assert not snapshot(empty)


KEYS = [f"{name}.{key}" for name, section in SECTIONS.items() for key in rules_of(section)]
KEYS += [
    "system",
    "system.bands",
    "system.bands.0",
    "system.coupling",
    "seed",
    "sweeps",
    "sweeps.T_vs_rate",
]
KEYS += [
    f"sweeps.T_vs_rate.{key}"
    for key in ("vary", "values", "methods", "set", "cases", "claims", "plots", "title")
]
PIECES = [*"[]{},:-&*!|>'\"#% \n\t0139.eE", "null", "GHz", "dBm", "gd", "a", "<<", "\x00", "system"]


@settings(max_examples=100, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(
    st.sampled_from(KEYS), st.lists(st.sampled_from(PIECES), max_size=6).map("".join), st.booleans()
)
def test_anything_typed_is_understood_or_refused(key, text, in_file):
    nested = "".join(f"\n{'  ' * depth}{part}:" for depth, part in enumerate(key.split(".")))
    try:
        config = loaded(f"{nested} {text}") if in_file else loaded("", f"{key}={text}")
        setup = config.setup
    except InputError as error:
        assert str(error).startswith(("my.yaml", "--set", str(ROOT)))
    else:
        assert setup.system.layers >= 0


@pytest.mark.parametrize("key", ["system.coupling", "sweeps.T_vs_rate.title", "evaluation.file"])
@pytest.mark.parametrize("text", ["a\x00b", "~\x00", "a\udcffb"])
def test_an_option_that_is_no_text_is_refused(key, text):
    with pytest.raises(InputError, match=r"--set.*UTF-8"):
        loaded("", f"{key}={text}")


@windows_lacks("file names in a legacy encoding")
def test_an_option_may_name_a_file_in_a_legacy_encoding():
    Path("a\udcffb.npz").touch()
    assert loaded("", "evaluation.file=a\udcffb.npz").tree.find("evaluation.file").value[0] == "a"


def test_a_users_sweep_with_a_built_in_name_is_the_one_that_runs():
    tweak = "sweeps:\n  Layers_vs_rate: {values: [1, 2]}\n"
    assert [s.name for s in loaded(tweak).select([])] == ["layers_vs_rate"]
    both = loaded(tweak + "  mine: {vary: seed, values: 1, methods: gd}").select([])
    assert [s.name for s in both] == ["layers_vs_rate", "mine"]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (SWEEP % ("system.power", "[10, 20, 30 dBm]", "gd"), "'10 dBm'"),
        (SWEEP % ("system.pitch", "[20 mm, 0.3]", "gd"), "'0.3 mm'"),
        ("system: {distance: [1, 2 km]}", "'1 km'"),
    ],
)
def test_values_with_and_without_a_unit_do_not_mix(text, words):
    with pytest.raises(InputError, match=words):
        loaded(text)


def test_values_that_mix_without_any_doubt():
    points = loaded(SWEEP % ("system.power", "[1, 2 W]", "gd")).sweeps["mine"].points
    assert [point.value for point in points] == [1, 2]


@pytest.mark.parametrize(
    ("values", "axis", "warns"),
    [
        ("[10, 20]", "Power (dBm)", True),
        ("[10, 20]", "P in mW", True),
        ("[10 W, 20 W]", "P/dBm", True),
        ("[10, 20]", "Power [W]", False),
        ("[10 dbm, 20 dbm]", "Power (dBm)", False),
    ],
)
def test_an_axis_that_names_another_unit(values, axis, warns):
    Path("experiments.yaml").write_text(
        SWEEP % ("system.power", values, "gd") + f"    axis: {axis}"
    )
    assert ("line 6: sweeps.mine.axis: says" in succeed("list").err) == warns


def test_reading_the_configuration_opens_no_data_file():
    assert "T_vs_rate" in succeed("list", "paper", "--set", "system.coupling=absent.npz").out


@pytest.mark.parametrize(("values", "words"), [(90_000, "10,000 items"), (9_000, "× points")])
def test_a_huge_sweep_is_refused_before_its_points_are_read(values, words, monkeypatch):
    def few_points(node, key, *others):
        assert key != "sweeps.mine"
        return read_points(node, key, *others)

    monkeypatch.setattr("simband.config.sweep_axes.read_points", few_points)
    with pytest.raises(InputError, match=f"sweeps.mine.*{words}"):
        loaded(SWEEP % ("seed", list(range(values)), "[gd, du]"))


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ("layers=2.0000001", "2.0000001 is not a whole"),
        ("path_loss_exponent=8.0000001", "8.0000001"),
    ],
)
def test_a_value_just_beyond_a_limit_is_shown_with_enough_digits(change, words):
    assert words in refuse("describe", "--set", f"system.{change}").split(": ")[-1]


def test_a_bare_0_mixes_with_any_unit_but_decibels():
    sweep = loaded(SWEEP % ("system.delay_spread", "[0, 100 ns]", "gd")).sweeps["mine"]
    assert [point.value for point in sweep.points] == [0, 1e-7]
    assert (sweep.shown, sweep.axis) == ((0, 100), "Delay spread (ns)")
    with pytest.raises(InputError, match="'0 dBm'"):
        loaded(SWEEP % ("system.power", "[0, 10 dBm]", "gd"))


@pytest.mark.parametrize(
    "targets",
    [
        "system: {targets: [{azimuth: 30}]}",
        "system: {targets: {azimuth: 30}}",
        "    set: {system.targets: [{azimuth: 30}]}",
        "    set: {system.targets.0.azimuth: 30}",
    ],
)
def test_a_number_picks_a_target_wherever_the_list_is_given(targets):
    config = loaded(
        SWEEP % ("system.targets.0.min_gain_db", "[1, 2]", "gd") + targets, "solver.precoding=none"
    )
    entries = plan_sweep(config, config.sweep("mine")).entries
    found = [(t.azimuth, t.min_gain_db) for entry in entries for t in entry.setup.system.targets]
    assert found == [(30, 1), (30, 2)]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        *((word, False) for word in ("no", "Off", "false")),
        *((word, True) for word in ("yes", "ON", "True")),
        *((word, None) for word in ("null", "NULL", "None", "~")),
        *[("inf", float("inf")), ("-.inf", -float("inf")), ("3", 3), ("1e-1", 0.1)],
        *[("'no'", "no"), ("nothing", "nothing")],
    ],
)
def test_options_are_read_like_other_values(text, expected):
    in_file = loaded(f"solver:\n  options:\n    a: {text}")
    for config in in_file, loaded("", f"solver.options.a={text}"):
        found = config.setup.solver.options["a"]
        assert found == expected and type(found) is type(expected)


@pytest.mark.parametrize(
    ("names", "values"), [(("4", "1e1"), [4, 10]), (("4", "far"), ["4", "far"])]
)
def test_cases_are_numbers_if_all_their_names_are(names, values):
    cases = ", ".join(f"{name}: {{seed: {seed}}}" for seed, name in enumerate(names))
    claim = "{text: T, method: gd, beats: du, at: 4}"
    sweep = loaded(f"sweeps: {{c: {{cases: {{{cases}}}, methods: [gd, du], claims: [{claim}]}}}}")
    assert [point.value for point in sweep.sweep("c").points] == values
    assert sweep.sweep("c").claims[0].at == (0,)


def test_a_varied_length_is_in_the_wavelengths_of_the_sweeps_own_bands():
    mine = "vary: system.pitch, values: [5 mm], methods: gd"
    config = loaded(f"sweeps: {{mine: {{{mine}, set: {{system.reference_frequency: 30 GHz}}}}}}")
    (point,) = config.sweep("mine").points
    assert point.value == pytest.approx(0.5, rel=1e-3)
