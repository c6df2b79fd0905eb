"""The user's channels and coupling, in every format."""

import pickle
import sys
from dataclasses import replace
from pathlib import Path

import h5py
import numpy as np
import pytest
from dense import dense_field
from scipy.io import savemat
from support import (
    TINY,
    coupling_arrays,
    dense_rate,
    error,
    refuse,
    save_matlab_73,
    stored,
    succeed,
)

from simband import (
    Band,
    InputError,
    System,
    draw_channels,
    load_channels,
    load_coupling,
    load_model,
)
from simband.circuit.coupling.table import CouplingTable
from simband.circuit.field import checked_field

pytestmark = pytest.mark.usefixtures("study")
FADING = draw_channels(TINY, 25, seed=9).fading
PHASES = np.random.default_rng(0).uniform(0, 6, (25, 2, 6))


def save_hdf5(path, arrays):
    with h5py.File(path, "w") as file:
        file.update(arrays)


SAVERS = {
    "plain.npz": lambda path, arrays: np.savez(path, **arrays),
    "compressed.npz": lambda path, arrays: np.savez_compressed(path, **arrays),
    "fortran.npz": lambda path, arrays: np.savez(
        path, **{k.title(): np.asfortranarray(v) for k, v in arrays.items()}
    ),
    "plain.h5": save_hdf5,
    "v5.mat": savemat,
    "v7.mat": lambda path, arrays: savemat(path, arrays, do_compression=True),
    "v73.mat": save_matlab_73,
}


@pytest.mark.parametrize("name", SAVERS)
@pytest.mark.parametrize("samples", [slice(None), 0], ids=["many", "no sample axis"])
def test_channels(name, samples):
    SAVERS[name](name, {"fading": FADING[samples], "phases": PHASES[samples]})
    succeed("solve", "--method", "random", "--channels", name)
    np.testing.assert_array_equal(
        stored("solution.h5", "phases"), PHASES[samples].reshape(-1, 2, 6)
    )
    last = len(stored("solution.h5")) - 1
    expected = dense_rate(
        TINY, PHASES[last], stored("solution.h5", "precoders")[last], FADING[last]
    )
    assert stored("solution.h5")[last] == pytest.approx(expected, rel=1e-6)


def test_matlab_drops_trailing_axes_of_one():
    system = replace(TINY, rows=1, columns=1, antennas=1)
    save_matlab_73("one.mat", {"fading": FADING[..., :1], **coupling_arrays(system)})
    np.testing.assert_array_equal(load_channels("one.mat", system).fading, FADING[..., :1])
    table = load_coupling("one.mat", atoms=1, antennas=1)
    np.testing.assert_array_equal(table.z_feed, coupling_arrays(system)["z_feed"])


def test_training_uses_the_users_channels():
    steps = []
    for seed in 1, 2:
        np.savez("own.npz", fading=draw_channels(TINY, 3, seed=seed).fading.astype(np.complex64))
        succeed("train", "--method", "du", "--channels", "own.npz")
        steps.append(load_model("model.h5").solver.parameters["step"])
    assert not np.array_equal(*steps)
    assert load_model("model.h5").configuration["training"]["channels"] == 3


class Trap:
    def __reduce__(self):
        return Path.touch, (Path("unpickled"),)


@pytest.mark.parametrize(
    ("arrays", "words"),
    [
        ({"fading": FADING[..., :5]}, ["'fading'", "(25, 8, 2, 5)", "(25, 8, 2, 6)"]),
        ({"fading": FADING[:0]}, ["'fading'", "(0, 8, 2, 6)"]),
        ({"fading": 1.0}, ["'fading'", "shape ()"]),
        ({"fading": FADING, "phases": PHASES[:3]}, ["'phases'", "(3, 2, 6)", "(25, 2, 6)"]),
        (
            {"fading": np.where(np.arange(25)[:, None, None, None] == 24, np.nan, FADING)},
            ["'fading'", "NaN"],
        ),
        ({"fading": FADING, "phases": np.exp(1j * PHASES)}, ["'phases'", "complex"]),
        ({"fading": np.array([Trap()])}, ["'fading'", "pickled"]),
        ({"fading": np.array(["a"])}, ["'fading'", "text"]),
        ({"H": FADING}, ["'fading'", "it holds: H"]),
    ],
)
def test_bad_channels_are_refused_by_name(arrays, words):
    np.savez("bad.npz", **arrays)
    message = refuse("solve", "--method", "gd", "--channels", "bad.npz")
    assert all(word in message for word in ["bad.npz", *words]), message
    assert not Path("solution.h5").exists() and not Path("unpickled").exists()


@pytest.mark.parametrize("name", SAVERS)
def test_a_file_that_is_cut_short_is_called_damaged(name):
    SAVERS[name](name, {"fading": FADING})
    Path(name).write_bytes(Path(name).read_bytes()[:3000])
    assert "damaged" in refuse("solve", "--method", "gd", "--channels", name)


@pytest.mark.parametrize("name", ["trap.npz", "trap.s14p"])
def test_a_pickle_is_never_loaded(name):
    Path(name).write_bytes(pickle.dumps(Trap()))
    assert name in refuse("describe", "--set", f"system.coupling={name}")
    assert not Path("unpickled").exists()


def test_arrays_in_a_wrong_unit_are_refused_or_mentioned():
    coupling = {name: z / 50 if name[0] == "z" else z for name, z in coupling_arrays(TINY).items()}
    np.savez("own.npz", fading=1e-5 * FADING, phases=np.degrees(PHASES), **coupling)
    assert "in degrees" in refuse("solve", "--method=gd", "--channels=own.npz")
    assert "normalised" in refuse("solve", "--method=gd", "--set=system.coupling=own.npz")
    np.savez("own.npz", fading=1e-5 * FADING)
    assert "path loss" in succeed("solve", "--method=gd", "--channels=own.npz").err
    np.savez("own.npz", fading=FADING, channel=1e-5 * FADING)
    assert "save only the one" in refuse("solve", "--method=gd", "--channels=own.npz")


def test_a_misspelt_optional_array_is_mentioned():
    np.savez("own.npz", fading=FADING, phase=PHASES)
    assert (
        "did you mean 'phases'" in succeed("solve", "--method", "gd", "--channels", "own.npz").err
    )


OTHER = replace(TINY, pitch=0.31)  # so that a table that was ignored would show
GRID = np.concatenate([np.linspace(3.49e9, 3.51e9, 8), np.linspace(17.49e9, 17.51e9, 8)])


@pytest.mark.parametrize("name", SAVERS)
def test_coupling_is_interpolated_and_found_beside_the_configuration(name):
    Path("lab").mkdir()
    SAVERS[name](f"lab/{name}", coupling_arrays(OTHER, GRID[::-1]))
    Path("lab/my.yaml").write_text(
        f"system: {{rows: 2, columns: 3, distance: 5, coupling: {name}}}"
    )
    np.savez("own.npz", fading=FADING[0])
    assert not succeed(
        "solve", "--config", "lab/my.yaml", "--method", "mbdu", "--channels", "own.npz"
    ).err
    phases, precoders = (stored("solution.h5", key)[0] for key in ("phases", "precoders"))
    assert stored("solution.h5")[0] == pytest.approx(
        dense_rate(OTHER, phases, precoders, FADING[0]), rel=1e-6
    )


def test_one_frequency_for_each_band_is_flat_and_said_to_be():
    bands = [Band(f, 1e6, 40) for f in (3.5e9, 7e9, 17.5e9)]
    arrays = coupling_arrays(TINY, [3.5e9, 7e9, 17.5e9])
    system = replace(TINY, bands=bands, coupling=CouplingTable(**arrays))
    carriers = replace(TINY, bands=[replace(band, subcarriers=1) for band in bands])
    expected = np.repeat(dense_field(carriers, PHASES[0]), 40, axis=0)
    assert error(checked_field(system.hardware, PHASES[:1])[0], expected) < 1e-9
    np.savez("flat.npz", **coupling_arrays(TINY, [3.5e9, 17.5e9]))
    assert succeed("describe", "--set", "system.coupling=flat.npz").err.count("flat\n") == 2


def test_distant_frequencies_are_joined_by_a_line_with_a_warning():
    arrays = coupling_arrays(TINY, [3e9, 3.2e9, 18e9, 19e9])
    system = replace(TINY, coupling=CouplingTable(**arrays))
    found = system.hardware.impedances(system.bands[0], np.array([3.5e9])).z_feed[0]
    assert (
        error(found, arrays["z_feed"][1] + 0.3 / 14.8 * np.diff(arrays["z_feed"], axis=0)[1])
        < 1e-12
    )
    np.savez("coarse.npz", **arrays)
    assert "too far apart" in succeed("describe", "--set", "system.coupling=coarse.npz").err


def spoiled(name, change):
    arrays = coupling_arrays(TINY, GRID)
    return {**arrays, name: change(arrays[name])}


@pytest.mark.parametrize(
    ("arrays", "words"),
    [
        (coupling_arrays(TINY, GRID[:8]), "does not extrapolate"),
        (spoiled("frequencies", lambda f: f / 1e9), "in Hz"),
        (spoiled("frequencies", lambda f: f * 0 + 1), "distinct"),
        (spoiled("z_face", lambda z: z + 10 * np.eye(6, k=1)), "not reciprocal"),
        (spoiled("z_face", lambda z: z - 25 * np.eye(6)), "not passive"),
        (spoiled("z_gap", lambda z: 30 * z), "not passive"),
        (spoiled("z_gap", lambda z: z * np.nan), "'z_gap' holds NaN"),
        (coupling_arrays(System(rows=2, columns=2), GRID), "number of ports"),
        ({k: v for k, v in coupling_arrays(TINY, GRID).items() if k != "z_gap"}, "no 'z_gap'"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_bad_coupling_is_refused(arrays, words):
    np.savez("bad.npz", **arrays)
    message = refuse("describe", "--set", "system.coupling=bad.npz")
    assert "system.coupling: bad.npz" in message and words in message


def test_measurement_noise_is_tolerated():
    noise = 0.05 * np.random.default_rng(0).standard_normal((16, 6, 12)).view(complex)
    system = replace(TINY, coupling=CouplingTable(**spoiled("z_face", lambda z: z + noise)))
    assert (
        error(checked_field(system.hardware, PHASES[:1])[0], dense_field(system, PHASES[0])) < 1e-9
    )


def network_impedances():
    z = TINY.hardware.impedances(None, GRID)
    matrix = np.pad(z.gap_network, ((0, 0), (2, 0), (2, 0)))
    matrix[:, :2, :2] = (40 + 9j) * np.eye(2)
    matrix[:, 2:8, :2], matrix[:, :2, 2:8] = z.z_feed, z.z_feed.swapaxes(1, 2)
    return matrix


def touchstone(kind, form, unit, version, resistance=75.0, matrix=None, hfss=False):
    """Written by the format's rules, and not by the library that reads it."""
    z = network_impedances() if matrix is None else matrix
    references = np.linspace(30, 90, 14) if version == 2 or hfss else np.full(14, resistance)
    normalised = z / np.sqrt(np.outer(references, references))
    values = {
        "S": (normalised - np.eye(14)) @ np.linalg.inv(normalised + np.eye(14)),
        "Z": normalised if version == 1 else z,
        "Y": np.linalg.inv(normalised if version == 1 else z),
    }[kind]
    size = {"RI": values.real, "MA": abs(values), "DB": 20 * np.log10(abs(values) + 1e-30)}[form]
    pairs = np.stack([size, values.imag if form == "RI" else np.degrees(np.angle(values))], -1)
    lines = [f"# {unit} {kind} {form}" + ("" if hfss else f" R {resistance}")]
    if version == 2:
        lines = ["[Version] 2.0", *lines, "[Number of Ports] 14", "[Number of Frequencies] 16"]
        lines += ["[Reference]", " ".join(map(str, references)), "[Network Data]"]
    for frequency, rows in zip(
        GRID / {"Hz": 1, "kHz": 1e3, "MHz": 1e6, "GHz": 1e9}[unit], pairs, strict=True
    ):
        block = [
            " ".join(map(str, row[at : at + 4].ravel())) for row in rows for at in range(0, 14, 4)
        ]
        lines += [f"{frequency} {block[0]}", *block[1:]]
        if hfss:
            lines += [
                "! Gamma " + "0 1 " * 14,
                "! Port Impedance" + "".join(f"{r} 0 " for r in references),
            ]
    return "\r\n".join(["! Exported at 20°C", *lines, *["[End]"] * (version == 2), ""]).encode(
        "cp1252"
    )


@pytest.mark.parametrize("version", [1, 2])
@pytest.mark.parametrize("kind", "SYZ")
@pytest.mark.parametrize(
    ("form", "unit"), [("RI", "Hz"), ("MA", "GHz"), ("DB", "MHz"), ("RI", "kHz")]
)
def test_touchstone(kind, form, unit, version):
    path = Path("data.S14P" if version == 1 else "data.ts")
    path.write_bytes(touchstone(kind, form, unit, version))
    table = load_coupling(path, atoms=6, antennas=2)
    for name, expected in coupling_arrays(TINY, GRID).items():
        assert error(getattr(table, name), expected) < 1e-9


def test_touchstone_with_the_port_impedances_that_hfss_writes():
    Path("hfss.s14p").write_bytes(touchstone("S", "MA", "GHz", 1, hfss=True))
    table = load_coupling("hfss.s14p", atoms=6, antennas=2)
    assert error(table.z_gap, TINY.hardware.impedances(None, GRID).z_gap) < 1e-9


def test_bad_touchstone_files():
    whole = touchstone("S", "RI", "Hz", 2)
    one_way = network_impedances()
    one_way[:, 2:8, 8:] = 0
    for data, atoms, words in [
        (whole, 9, "wrong number of ports: it has 14, expected 20"),
        (whole[: len(whole) // 2], 6, "not a valid Touchstone"),
        (whole[: whole.index(b"30.0")], 6, "not a valid Touchstone"),
        (touchstone("S", "RI", "Hz", 2, matrix=one_way), 6, "not reciprocal"),
    ]:
        Path("bad.ts").write_bytes(data)
        with pytest.raises(InputError, match=words):
            replace(TINY, coupling=load_coupling("bad.ts", atoms=atoms, antennas=2))


@pytest.mark.parametrize("subcarriers", [1, 4, 200])
def test_exported_coupling_loads_back_to_the_same_rates(subcarriers):
    bands = "--set", f"system.bands.subcarriers={subcarriers}"
    solving = "solve", "--method", "gd", "--outer", "1", "--stages", "2", *bands
    succeed("export", "--format", "touchstone", "--set", "system.pitch=0.31", *bands)
    succeed(*solving, "--set", "system.pitch=0.31", "--out", "chu.h5")
    succeed(*solving, "--set", "system.coupling=coupling.s14p", "--out", "table.h5")
    np.testing.assert_allclose(stored("table.h5"), stored("chu.h5"), rtol=1e-6)


def test_missing_extras_are_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "skrf", None)
    monkeypatch.setitem(sys.modules, "distributed", None)
    assert "pip install scikit-rf" in refuse("export", "--format", "touchstone")
    assert "dask[distributed]" in refuse("sweep", "--scheduler", "tcp://127.0.0.1:8786")
