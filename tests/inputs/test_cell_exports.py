"""Cells as HFSS, CST and network analysers export them."""

import re
import warnings
from pathlib import Path

import numpy as np
import pytest
from support import ROOT, refuse

from simband import Band, InputError, System, load_cell, load_channels

INPUTS = ROOT / "tests" / "data" / "inputs" / "cells"
FOUR = 10 ** (-1 / 20) * 1j ** np.arange(4)
GIGAHERTZ = (27.9, 28.0, 28.1)
pytestmark = pytest.mark.usefixtures("empty")


def assert_four_states(path, warned=None):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        cell = load_cell(path)
    assert [warned in str(each.message) for each in caught if warned] == [True] * bool(warned)
    assert warned or not caught
    expected = np.repeat(FOUR[:, None], len(cell.frequencies), axis=1)
    np.testing.assert_allclose(cell.transmission, expected, atol=1e-12)
    System(bands=[Band(28e9, 120e3, 4)], cell=cell)
    return cell


def write(name, lines):
    Path(name).parent.mkdir(exist_ok=True)
    Path(name).write_bytes("\r\n".join(lines).encode())
    return name


def write_table(header, row="{state},{f},-1,{phase}"):
    rows = [row.format(state=s, f=f, phase=90 * s) for s in range(4) for f in GIGAHERTZ]
    return write("cell.csv", [header, *rows])


@pytest.mark.parametrize(
    ("name", "states", "warned"),
    [
        ("hfss_reflection_mag_first.csv", "0|1|2|3", None),
        ("hfss_length.csv", "0.1|0.2|0.3|0.4", None),
        ("two_params.csv", "0, 0|0, 1|1, 0|1, 1", None),
        ("cst_pair", "0.1|0.2|0.3|0.4", None),
        ("floquet_s4p", "state0|state1|state2|state3", "S31 is used"),
        ("pna_folder", "0V|1V|2V|3V", None),
        ("grids_s2p", "state0|state1|state2|state3", None),
    ],
)
def test_each_tools_export(name, states, warned):
    assert "|".join(assert_four_states(INPUTS / name, warned).names) == states


@pytest.mark.parametrize("quote", ['"', ""])
@pytest.mark.parametrize(
    "name",
    ["S12", "S43", "S_21", "S(1,2)", "S[2,1]", "S1,2", "S2(1),1(2)", "S(Top:1,Bottom:2)", "T"],
)
def test_a_transmission_in_any_spelling(name, quote):
    header = f"w,Freq (GHz),{quote}{name} (dB){quote},{quote}ang_deg({name}){quote}"
    assert_four_states(write_table(header))


@pytest.mark.parametrize(
    "name", ["S33", "S(1:2,1:1)", "S1(2),1(1)", "SZmin(2),Zmin(1)", "S(A+:2,A+:1)", "S（1,1）", "R"]
)
def test_a_reflection_is_never_the_transmission(name):
    header = f'state,Freq (GHz),"mag({name})","ang_deg({name})"'
    with pytest.raises(InputError, match=r"cell\.csv: .*no transmission"):
        load_cell(write_table(header, "{state},{f},0.9,{phase}"))
    row = f"{{state}},{{f}},0.99,5,{abs(FOUR[0])},{{phase}}"
    assert_four_states(write_table(f"{header},|T|,arg(T) (deg)", row))


def test_what_has_no_cell_in_it_is_refused(study):
    reflection = INPUTS / "hfss_reflection_only.csv"
    assert "no transmission" in refuse("describe", "--set", f"system.cell={reflection}")
    for path, words in [
        (INPUTS / "cst_pair" / "magnitude.txt", "column for phase.*name the folder"),
        (INPUTS / "pna_folder" / "1V.csv", "name a folder"),
        *((write(f"cell.{end}", ["PK"]), "save it as CSV") for end in ("xlsx", "XLS", "ods")),
    ]:
        with pytest.raises(InputError, match=words):
            load_cell(path)


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("n,r [mm],Freq (GHz),S21 (dB),S21 (deg)", "{state}{f},{state},{f},-1,{phase}"),
        ("turn [deg],Freq (GHz),S21 (dB),S21 (deg)", "{state},{f},-1,{phase}"),
        ("Bias (V),Freq (GHz),S21 (dB),S21 (deg),w", "5,{f},-1,{phase},{state}"),
        ("Bias 2 (V),Bias (V),Freq (GHz),S21 (dB),S21 (deg)", "7,{state},{f},-1,{phase}"),
        ("w,Freq (GHz),S21 (dB),S21 (deg),S12 (dB),S12 (deg)", "{state},{f},-1,{phase},0,0"),
    ],
)
def test_the_state_is_what_was_swept(header, row):
    assert assert_four_states(write_table(header, row)).names == ("0", "1", "2", "3")


def test_hfss_with_columns_for_each_variation():
    kinds = [(kind, state) for kind in ("dB", "ang_deg") for state in range(4)]
    header = [f"\"{kind}(S(2,1)) [] - h='1mm' w='{state}mm'\"" for kind, state in kinds]
    rows = [f"{f},-1,-1,-1,-1,0,90,180,270" for f in GIGAHERTZ]
    cell = assert_four_states(write("cell.csv", [",".join(["Freq [GHz]", *header]), *rows]))
    assert cell.names == ("0mm", "1mm", "2mm", "3mm")


def cst_run(state, quantity, value, label="", name="SZmax(1),Zmin(2)", listed=True, theta=0):
    fixed = "; ".join(f"p{n}={n}" for n in range(40))
    settings = f"{fixed}; theta={theta}; a={state // 2}; b={state // 2 * 3}; w=0.{state % 2 + 1}"
    return [
        *[f"#Parameters = {{{settings}}}"] * listed,
        f'#"Frequency / GHz"\t"{name}{label.format(state)} [{quantity}]"',
        "#" + "-" * 30,
        *(f"{f}\t{value}" for f in GIGAHERTZ),
    ]


def write_cst(magnitudes=(2, 0, 3, 1), phases=(3, 2, 1, 0), **run):
    write("cst/a.txt", [x for s in magnitudes for x in cst_run(s, "Magnitude / dB", -1, **run)])
    write("cst/b.txt", [x for s in phases for x in cst_run(s, "Phase / deg", 90 * s, **run)])
    return "cst"


@pytest.mark.parametrize(
    ("label", "listed"),
    [("", True), (" ({})", True), (" ({})", False), (" (w=0.{})", False), (" (v=1, w={})", False)],
)
def test_cst_runs_are_matched_in_any_order(label, listed):
    assert_four_states(write_cst(label=label, listed=listed))


def test_cst_runs_that_cannot_be_matched_by_name():
    assert_four_states(write_cst(range(4), range(4), listed=False), "by their order")
    with pytest.raises(InputError, match=r"state 1, 0\.2 lacks the phase"):
        load_cell(write_cst(phases=range(3)))


def test_a_cst_cell_that_turns_the_polarisation():
    lines = []
    for name, size in ("SZmin(1),Zmin(2)", 1.1), ("SZmax(2),Zmin(2)", 0.2), ("SZmax(1),Zmin(2)", 1):
        for state, value in enumerate(size * FOUR):
            lines += cst_run(state, "Magnitude", abs(value), name=name)
            lines += cst_run(state, "Phase in Degrees", 90 * state, name=name)
    assert_four_states(write("cell.txt", lines), "SZmax(1),Zmin(2) is used")


def test_cst_with_real_and_imaginary_parts_and_a_reference_impedance():
    lines = []
    for run, t in enumerate(FOUR, 1):
        names = [f'"{n} [{part}]"' for n in (f"S2,1 ({run})", "Ref.Imp.") for part in ("Re", "Im")]
        lines += ["\t".join(['#"Frequency / GHz"', *names])]
        lines += [f"{f}\t{t.real}\t{t.imag}\t377\t0" for f in GIGAHERTZ]
    assert_four_states(write("cell.txt", lines))


def test_an_angle_of_incidence_is_not_a_state():
    write_cst()
    write("cst/c.txt", cst_run(0, "Magnitude / dB", -3, theta=30))
    assert_four_states("cst", "only 0 is used")


def write_networks(entries, ports=4, comments=()):
    """`entries` scale the four states, by (row, column) from 1."""
    for state, value in enumerate(FOUR):
        s = np.zeros((ports, ports), complex)
        for (row, column), scale in entries.items():
            s[row - 1, column - 1] = scale * value
        numbers = " ".join(f"{x.real} {x.imag}" for x in (s.T if ports == 2 else s).ravel())
        rows = [f"{f} {numbers}" for f in GIGAHERTZ]
        write(f"states/{state}.s{ports}p", [*comments, "# GHz S RI R 50", *rows])
    return "states"


def test_the_sides_of_a_touchstone_file():
    assert_four_states(write_networks({(2, 1): 1.1, (3, 1): 0.2, (4, 1): 1}), "S41 is used")
    with pytest.raises(InputError, match="which of its 4 ports share a side"):
        load_cell(write_networks({(2, 1): 1, (3, 1): 0.01}))
    hfss = [f"! Port[{n + 1}] = {'AB'[n % 2]}:{n // 2 + 1}" for n in range(4)]
    cst = [f'! Touchstone port {n + 1} = CST MWS port {n % 2} ("") mode {n // 2}' for n in range(4)]
    for names in hfss, cst:
        assert_four_states(write_networks({(2, 1): 1, (3, 1): 1.1}, 4, names), "S21 is used")
    with pytest.raises(InputError, match="no transmission"):
        load_cell(write_networks({(2, 1): 1}, 2, ["! Port[1] = A:1", "! Port[2] = A:2"]))


def test_an_analyser_with_one_path():
    assert_four_states(write_networks({(1, 2): 1}, 2), "S12 is used")
    assert_four_states(write_networks({(2, 1): 1}, 2))


def write_grids(*grids, value=lambda f: 0.9):
    rows = [
        f"{state},{f},{abs(value(f))},{np.angle(value(f) * 1j**state)}"
        for state, grid in enumerate(grids)
        for f in grid
    ]
    return load_cell(write("cell.csv", ["state,f (GHz),mag,phase (rad)", *rows]))


def test_resampling_follows_the_phase_and_does_not_overshoot_a_notch():
    def notched(f):
        return (0.01 if abs(f - 28) < 0.05 else 0.95) * np.exp(-6j * f)

    cell = write_grids(np.linspace(27, 29, 11), np.linspace(26.9, 29.2, 38), value=notched)
    assert cell.frequencies[[0, -1]].tolist() == [27e9, 29e9]
    assert np.abs(cell.transmission).max() < 0.95 + 1e-12
    turned = cell.transmission * np.exp(6e-9j * cell.frequencies)
    np.testing.assert_allclose(np.angle(turned[1]) - np.angle(turned[0]), np.pi / 2, atol=1e-6)


@pytest.mark.parametrize("upper", [38, 60])
def test_nothing_is_resampled_between_two_bands(upper):
    two_bands = np.concatenate([np.linspace(27, 29, 5), np.linspace(upper - 1, upper + 1, 5)])
    cell = write_grids(two_bands, np.linspace(27, upper + 1, 60))
    between = (cell.frequencies > 29e9) & (cell.frequencies < (upper - 1) * 1e9)
    assert between.any()
    np.testing.assert_array_equal(np.isnan(cell.transmission[0]), between)


def test_a_lost_value_stays_a_hole_but_a_coarser_grid_is_filled():
    grid = np.linspace(27, 29, 9)
    cell = write_grids(grid, grid, np.delete(grid, 4), grid[::2])
    assert np.argwhere(np.isnan(cell.transmission)).tolist() == [[2, 4]]


def test_a_missing_hdf5_filter_is_named():
    system = System(bands=[Band(3.5e9, 1e5, 1), Band(17.5e9, 1e5, 1)], rows=3, columns=3)
    with pytest.raises(InputError, match=r"'fading' is compressed with HDF5 filter 32001.*gzip"):
        load_channels(INPUTS / "blosc_filter.h5", system)


@pytest.mark.parametrize(("subcarriers", "snapshots"), [(4, 5), (4, 1), (1, 1)])
def test_the_manuals_quadriga_recipe(subcarriers, snapshots):
    manual = (ROOT / "docs" / "files.md").read_text("utf-8")
    users, rows, columns = 2, 2, 3
    expected = np.random.default_rng(0).normal(size=(snapshots, subcarriers, users, rows * columns))
    fr = np.empty((users, rows * columns, subcarriers, snapshots))
    for row, column in np.ndindex(rows, columns):
        fr[:, column * rows + row] = expected[..., row * columns + column].T
    while fr.shape[-1] == 1:  # as MATLAB does
        fr = fr[..., 0]
    names = {"fr": fr, "K": users, "R": rows, "C": columns, "subcarriers": subcarriers}
    exec(re.search(r"# QuaDRiGa.*?(?=```)", manual, re.DOTALL)[0], names)
    np.testing.assert_array_equal(names["channel"], expected)
