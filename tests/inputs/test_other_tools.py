"""Files in the forms that other tools write."""

import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from scipy.io import savemat
from support import TINY, refuse, stored, succeed

import simband
from simband.inputs.coupling import touchstone_text
from simband.inputs.text import read_text
from simband.inputs.touchstone import read_touchstone

pytestmark = pytest.mark.usefixtures("study")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
@pytest.mark.parametrize("text", ["a: 5 µW", "é", "x: 30°", "# Größe\nb: 1", "l: “A–B”", "ab"])
@pytest.mark.filterwarnings("ignore:.*Windows-1252")
def test_a_short_text_is_never_garbled(encoding, text):
    Path("text").write_bytes(f"k: 1\n{text}".encode(encoding))
    assert read_text(Path("text")) == f"k: 1\n{text}"


def test_one_subcarrier_needs_no_axis():
    system = simband.System(layers=0, antennas=8, users=4, bands=[simband.Band(28e9, 1e6, 1)])
    fading = simband.draw_channels(system, 5).fading
    np.savez("h.npz", fading=fading[:, 0])
    np.testing.assert_array_equal(simband.load_channels("h.npz", system).fading, fading)


def test_an_array_is_named_after_its_file():
    channel = 1e-4 * simband.draw_channels(TINY, 3).fading
    savemat("site.mat", {"H": channel, "fading": 0 * channel})
    savemat("only.mat", {"pcsi": channel})
    succeed("solve", "--method=random", "--channels=site.mat:channel=H")
    solution = simband.solve(TINY, simband.make_solver("random"), simband.Channels(channel=channel))
    np.testing.assert_allclose(stored("solution.h5"), solution.rate)
    assert "only.mat:channel=H" in refuse("solve", "--method=random", "--channels=only.mat")
    with pytest.raises(simband.InputError, match="did you mean 'pcsi'"):
        simband.load_channels("only.mat:channel=csi", TINY)


def test_a_reference_of_zero_ohms_is_refused():
    text = touchstone_text(replace(TINY, rows=1, columns=2))
    Path("c.s6p").write_text(text.replace("R 50.0", "R 0"))
    with pytest.raises(simband.InputError, match="reference of 0 Ω"):
        simband.load_coupling("c.s6p", atoms=2, antennas=2)


def test_version_2_may_begin_with_a_comment_and_list_its_references():
    Path("a.snp").write_text(
        "! data not renormalized\n[Version] 2.0\n# GHz S RI R 50\n[Number of Ports] 1\n"
        "[Reference]\n75\n[Number of Frequencies] 1\n[Network Data]\n1 .1 0\n[End]\n"
    )
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        ports = read_touchstone(Path("a.snp"))
    assert (ports.values.item(), ports.reference.item()) == (0.1, 75)


def response(a, b, gigahertz):
    return 0.9 * np.exp(-1j * (a + 0.3 * b + gigahertz / 29))


def report(sizes, *parts):
    names = [f'"{name}(S(2,1)) [{"rad" * name.endswith("rad")}]"' for name in parts]
    functions = {"mag": abs, "ang_rad": np.angle, "re": np.real, "im": np.imag}
    rows = [
        [a, b, f, *(functions[name](response(a, b, f)) for name in parts)]
        for a in sizes
        for b in (1, 2)
        for f in (27, 28, 29)
    ]
    header = ['"a [mm]"', '"b [mm]"', '"Freq [GHz]"', *names]
    return "\n".join(",".join(map(str, row)) for row in [header, *rows])


@pytest.mark.parametrize(
    "files",
    [
        [report([1, 2], "mag"), report([1, 2], "ang_rad")],
        [report([1, 2], "re"), report([1, 2], "im")],
        [report([1], "mag", "ang_rad"), report([2], "mag", "ang_rad")],
        [report([a], part) for a in (1, 2) for part in ("re", "im")],
    ],
    ids=["polar", "cartesian", "by an outer variable", "both"],
)
def test_a_cell_that_is_split_over_files(files):
    Path("cell").mkdir()
    for number, text in enumerate(files):
        Path(f"cell/part{number}.csv").write_text(text)
    expected = [response(a, b, np.array([27, 28, 29])) for a in (1, 2) for b in (1, 2)]
    np.testing.assert_allclose(simband.load_cell("cell").transmission, expected)
