"""Cell tables, as labs save them."""

import csv
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from scipy.io import loadmat, savemat
from support import TINY, refuse, stored, succeed
from written_out import TABLE, varactor

from simband import Band, InputError, load_cell
from simband.circuit.cells.table import CellTable
from simband.circuit.circuit import Circuit

FREQUENCIES = np.array([3.4, 3.5, 3.6, 17.4, 17.5, 17.6]) * 1e9
VALUES = varactor(range(11), FREQUENCIES)
CLEAN = "state,freq,theta,magnitude,phase_deg"


def write_csv(header=CLEAN, row=None, joint=",", encoding="utf-8", before=""):
    row = row or (lambda state, f, t: (state, f, 0, abs(t), np.angle(t, deg=True)))
    rows = [row(s, f, VALUES[s, n]) for n, f in enumerate(FREQUENCIES) for s in reversed(range(11))]
    body = "\r\n".join(joint.join(map(str, each)) for each in rows)
    body = body.replace(".", ",") if joint == ";" else body
    Path("cell.csv").write_bytes(
        f"{before}{header}\r\n\r\n{body}\r\n{joint * 3}\r\n".encode(encoding)
    )
    return "cell.csv"


def in_decibels(state, f, t):
    return state, f / 1e9, 20 * np.log10(abs(t)), np.angle(t, deg=True)


def assert_is_the_table(path):
    table = load_cell(path)
    np.testing.assert_allclose(table.frequencies, FREQUENCIES)
    np.testing.assert_allclose(table.transmission, VALUES, rtol=1e-9)
    return table


@pytest.mark.parametrize(
    "saved",
    [
        {},
        {"encoding": "utf-8-sig", "header": CLEAN.upper()},
        {"encoding": "utf-16", "joint": "\t", "header": CLEAN.replace(",", "\t")},
        {"before": "Varactor cell, state by frequency\n# 20 °C\n", "encoding": "cp1252"},
        {"header": "# " + CLEAN},
        {"before": "# Columns: state, frequency, magnitude, phase\n"},
        {"header": "State,Frequency,Magnitude,Phase\n,GHz,dB,deg", "row": in_decibels},
        {"header": "Vb [V],FREQGHZ,S21DB,S21DEG", "row": in_decibels},
        {
            "header": "State;Frequency (GHz);Magnitude (dB);Phase (°)",
            "row": in_decibels,
            "joint": ";",
        },
        {"header": 'Bias [V],Freq [GHz],"dB(S(2,1))","ang_deg(S(2,1))"', "row": in_decibels},
        {"header": "state, freqGHz, S21 (dB), S21 (deg)", "row": in_decibels},
        {
            "header": "state,f / MHz,S11 phase (deg),|S21|,Phase [rad]",
            "row": lambda s, f, t: (s, f / 1e6, 5, abs(t), np.angle(t)),
        },
        *(
            {
                "header": f"state,freq (Hz),{power},phase (rad)",
                "row": lambda s, f, t: (s, f, abs(t) ** 2, np.angle(t)),
            }
            for power in ("|S21|^2", "|S21|²", "Magnitude (power)")
        ),
        {"header": "state,frequency_hz,re,im", "row": lambda s, f, t: (s, f, t.real, t.imag)},
    ],
)
def test_csv_as_labs_save_it(empty, saved):
    assert assert_is_the_table(write_csv(**saved)).names == tuple(map(str, range(11)))


@pytest.mark.parametrize(
    ("header", "words"),
    [
        ("state,freq,magnitude (dB),phase (deg)", "'freq' has no unit; write 'frequency (GHz)'"),
        ("state,freq (GHz),magnitude,phase (deg)", "write 'magnitude (dB)'"),
        ("state,freq (GHz),magnitude (dB),phase", "write 'phase (deg)' or"),
        ("state,freq (GHz),size,phase (deg)", "column for magnitude"),
        ("state,freq (GHz),magnitude (dB),turn", "column for phase"),
    ],
)
def test_an_ambiguous_header_is_told_what_to_write(study, header, words):
    message = refuse("describe", "--set", f"system.cell={write_csv(header, in_decibels)}")
    assert "cell.csv" in message and words in message


def write_with_column(other, place, own="Magnitude (dB),Phase (deg)"):
    """With a column of sevens, and a minus sign on a loss."""
    header = f"Bias (V),Freq (GHz),{own}".split(",")
    header.insert(place, other)

    def row(*sample):
        values = [*in_decibels(*sample)]
        values[2] *= -1 if "Loss" in own else 1
        return [*values[:place], *[7] * len(other.split(",")), *values[place:]]

    return write_csv(",".join(header), row)


@pytest.mark.parametrize("place", [0, 4])
@pytest.mark.parametrize(
    ("other", "own"),
    [
        ("Return Loss (dB)", "Insertion Loss (dB),Phase (deg)"),
        ("Phase error (deg)", "Magnitude (dB),Phase (deg)"),
        ("Mag std (dB)", "Mag (dB),Phase (deg)"),
        ("Rotation angle (deg)", "Mag (dB),Phase (deg)"),
        ("Re(Z),Im(Z)", "Mag (dB),Phase (deg)"),
        ("Target phase (deg),Amp gain (dB)", "S21 (dB),S21 (deg)"),
    ],
)
def test_a_column_about_something_else_is_skipped(empty, other, own, place):
    assert_is_the_table(write_with_column(other, place, own))


@pytest.mark.parametrize("place", [0, 4])
@pytest.mark.parametrize(
    "other", ["Target phase (deg)", "Sim Mag (dB)", "Phase (deg)", "LO freq (GHz)"]
)
def test_two_columns_that_could_be_meant_are_refused(empty, other, place):
    with pytest.raises(InputError, match="could both be") as refusal:
        load_cell(write_with_column(other, place))
    assert f"'{other}'" in str(refusal.value)


def test_one_value_in_two_units_and_an_analysers_last_line(empty):
    write_csv(
        "state,freq (GHz),mag (dB),phase (deg),mag,Unwrapped phase (rad)",
        lambda s, f, t: (*in_decibels(s, f, t), abs(t), np.angle(t)),
    )
    with open("cell.csv", "a") as file:
        file.write("END\n")
    assert_is_the_table("cell.csv")


def test_arrays_and_touchstone_give_the_same_table(empty):
    np.savez("cell.npz", frequencies=FREQUENCIES[::-1], transmission=VALUES[:, ::-1])
    savemat("cell.mat", {"frequencies": FREQUENCIES, "transmission": VALUES})
    Path("states").mkdir()
    for state, values in enumerate(VALUES):
        rows = (
            f"{f} 0 0 {t.real} {t.imag} 0.5 0 0 0" for f, t in zip(FREQUENCIES, values, strict=True)
        )
        Path(f"states/state{state}.S2P").write_text("\n".join(["# Hz S RI R 377", *rows]))
    for path in "cell.npz", "cell.mat", "states":
        assert_is_the_table(path)


@pytest.mark.parametrize(
    ("frequencies", "values", "words"),
    [
        (FREQUENCIES, VALUES * 1.2, "state 0 at 3.4 GHz amplifies"),
        (FREQUENCIES[:3], VALUES[:, :3], "does not extrapolate"),
        (FREQUENCIES + np.repeat([0, 9e9], 3), VALUES, "misses the band at 17.5 GHz"),
        (FREQUENCIES, np.where(VALUES[4, 1] == VALUES, np.nan, VALUES), "hole: state 4 at 3.5 GHz"),
        (FREQUENCIES, VALUES.T, r"\[state, frequency\]"),
        (FREQUENCIES, np.ones((3, 6)), "one phase"),
    ],
)
def test_a_table_that_cannot_serve_is_refused(frequencies, values, words):
    with pytest.raises(InputError, match=words):
        replace(TINY, cell=CellTable(frequencies, values))


def test_the_curve_passes_through_the_states_without_swinging():
    phases = np.array([0.0, 0.001, 0.3, 0.31, 0.35, 2.0, 4.0])
    losses = np.array([0.2, 0.1, 0.3, 0.1, 0.2, 0.1, 0.3])
    table = CellTable([3.5e9], np.exp(1j * phases - losses)[:, None])
    system = replace(TINY, bands=[Band(3.5e9, 1e5, 2)], cell=table)
    atoms = Circuit(system.hardware, [(system.bands[0], system.frequencies)])
    everywhere = np.linspace(-7, 7, 9999)
    assert np.log(np.abs(atoms.transmission(everywhere))).min() > -0.4
    assert np.abs(atoms.transmission(everywhere)).max() < 1
    states = system.phase_levels.states.nearest(everywhere)
    assert set(states) == {1, 3, 4, 5, 6}  # of nearly equal phases, the one with the least loss
    rounded = atoms.transmission(system.phase_levels.nearest(everywhere))[0]
    np.testing.assert_allclose(rounded, table.transmission[states, 0])


def test_a_job_carries_only_the_frequencies_that_it_needs():
    trimmed = TABLE.trimmed(TINY.bands, 3.5e9)
    assert trimmed.transmission.shape[1] < 20
    assert replace(TINY, cell=trimmed).sha256 == replace(TINY, cell=TABLE).sha256


def test_states_reach_the_solution_and_its_exports(study):
    cell = "system.cell=" + write_csv(
        row=lambda s, f, t: (s / 2 - 1, f, 0, abs(t), np.angle(t, deg=True))
    )
    assert "11 states" in succeed("describe", "--set", cell).out
    succeed("solve", "--method", "phasor", "--set", cell)
    succeed("export", "solution.h5")
    states = stored("solution.h5", "states")
    at_carrier = np.angle(VALUES[states, 1]) % (2 * np.pi)
    np.testing.assert_allclose(stored("solution.h5", "phases"), at_carrier)
    np.testing.assert_array_equal(loadmat("solution.mat")["states"], states)
    with open("solution-phases.csv") as file:
        names = [float(row["state_name"].lstrip("'")) for row in csv.DictReader(file)]
    np.testing.assert_array_equal(names, states.ravel() / 2 - 1)


@pytest.mark.parametrize(
    ("saved", "words"),
    [
        ({"header": CLEAN.replace("deg", "rad")}, "are in degrees"),
        ({"row": lambda s, f, t: (s, f, 0, abs(t), np.angle(t))}, "are in radians"),
    ],
)
def test_phases_in_another_unit_than_their_header_says_are_refused(empty, saved, words):
    with pytest.raises(InputError, match=words):
        load_cell(write_csv(**saved))


def test_an_oblique_incidence_gets_a_warning(empty):
    with pytest.warns(UserWarning, match="incidence of 30"):
        load_cell(write_csv(row=lambda s, f, t: (s, f, 30, abs(t), np.angle(t, deg=True))))
