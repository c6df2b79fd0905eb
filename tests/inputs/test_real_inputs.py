"""Files in the forms that real tools write."""

import io
import shutil
import struct
import sys
from pathlib import Path

import h5py
import numpy as np
import pytest
from scipy.io import savemat
from support import ROOT, TINY, error, refuse, save_matlab_73, stored, succeed

from simband import Band, InputError, System, draw_channels, load_channels, load_coupling
from simband.inputs.touchstone import read_touchstone

INPUTS = ROOT / "tests" / "data" / "inputs"
FADING = draw_channels(TINY, 50).fading
pytestmark = pytest.mark.usefixtures("empty")


def coupled(name, *changes):
    shutil.copytree(INPUTS / "touchstone", ".", dirs_exist_ok=True)
    return "solve", "--method=phasor", f"--set=system.coupling={name}", *changes


def with_channels(name):
    shutil.copytree(INPUTS / "arrays", ".", dirs_exist_ok=True)
    return "solve", "--method=phasor", f"--channels={name}"


@pytest.mark.parametrize(
    "name",
    [
        *("z-with-comments.s3p", "terminal.s3p", "comment.s3p", "information.ts"),
        *("per-port-reference.s3p", "noisy-unused-row.s3p", "segments.s3p"),
    ],
)
def test_the_same_device_gives_the_same_impedances(name):
    assert not succeed(*coupled(name)).err
    plain, other = (load_coupling(file, atoms=2, antennas=1) for file in ("plain.s3p", name))
    assert plain.z_face[2, 0, 0] == pytest.approx(55 + 5j)
    assert error(other.z_face[-5:], plain.z_face) < 1e-9
    assert error(other.z_feed[-5:], plain.z_feed) < 1e-9


def test_half_a_matrix():
    table = load_coupling(INPUTS / "touchstone" / "upper.ts", atoms=1, antennas=1)
    assert table.z_face[table.frequencies == 3.5e9].item() == pytest.approx(55 + 5j)


@pytest.mark.parametrize("ports", [2, 3, 4])
@pytest.mark.parametrize(
    ("half", "cells"), [("Upper", np.triu_indices), ("Lower", np.tril_indices)]
)
def test_either_half_of_a_matrix_is_mirrored(ports, half, cells):
    s = np.random.default_rng(0).uniform(-0.1, 0.1, (2, ports, 2 * ports)).view(complex)
    s += s.swapaxes(1, 2)
    rows = [[f, *np.array(each[cells(ports)]).view(float)] for f, each in enumerate(s, start=1)]
    Path("half.ts").write_text(
        f"[Version] 2.0\n# GHz S RI R 50\n[Number of Ports] {ports}\n[Matrix Format] {half}\n"
        "[Network Data]\n" + "".join(" ".join(map(str, row)) + "\n" for row in rows) + "[End]\n"
    )
    np.testing.assert_allclose(read_touchstone(Path("half.ts")).values, s)


def test_a_scikit_rf_that_misreads_half_a_matrix_is_refused(monkeypatch):
    monkeypatch.setattr("skrf.__version__", "1.4.1")
    assert "scikit-rf>=1.5" in refuse(*coupled("plain.s3p"))
    monkeypatch.setattr("skrf.__version__", "1.10.0")
    assert read_touchstone(Path("plain.s3p")).values.shape[1:] == (3, 3)


def test_a_broken_touchstone_file_is_refused_with_its_cause():
    Path("word.s1p").write_text("# GHz S RI R 50\n3.5 0.1 oops\n")
    with pytest.raises(InputError, match="oops"):
        read_touchstone(Path("word.s1p"))


def test_a_broken_installation_is_not_called_a_broken_file(monkeypatch):
    savemat("own.mat", {"fading": FADING})
    monkeypatch.setitem(sys.modules, "scipy.io", None)
    monkeypatch.setitem(sys.modules, "skrf.io.touchstone", None)
    with pytest.raises(ImportError):
        load_channels("own.mat", TINY)
    with pytest.raises(ImportError):
        read_touchstone(INPUTS / "touchstone" / "upper.ts")


@pytest.mark.parametrize(
    ("name", "words"),
    [("mixed-mode.ts", "[Mixed-Mode Order]"), ("not-renormalised.s3p", "not renormalised")],
)
def test_what_cannot_be_read_truly_is_refused(name, words):
    assert words in refuse(*coupled(name))


def test_an_impossible_feed_is_refused():
    assert "feed amplifies a wave by 283" in refuse(*coupled("impossible-feed.npz"))


@pytest.mark.parametrize("layers", [1, 2])
def test_a_face_alone_borrows_the_feed_and_the_gap(layers):
    err = succeed(*coupled("face-only.mat", f"--set=system.layers={layers}")).err
    assert "the built-in model gives the feed and gap" in err
    assert np.all(stored("solution.h5") > 0)


def test_a_flaw_counts_only_at_a_frequency_that_is_used():
    z_face = np.array([np.nan, 50, 50, -50 * 0.030001 / 2.030001]).reshape(-1, 1, 1)
    np.savez("z.npz", frequencies=[1e9, 3e9, 4e9, 9e9], z_face=z_face, z_feed=np.ones((4, 1, 2)))

    def at(frequency):
        table = load_coupling("z.npz", atoms=1, antennas=2)
        return System(bands=[Band(frequency, 1e4, 1)], layers=1, rows=1, columns=1, coupling=table)

    at(3.5e9)
    with pytest.raises(InputError, match="NaN or infinity at 1 GHz"):
        at(1e9)
    with pytest.raises(InputError, match=r"by 1\.030001, and noise explains 1\.03;"):
        at(9e9)


def test_octaves_files():
    assert "save -v7" in refuse(*with_channels("octave-text.mat"))
    system = System(bands=[Band(3.5e9, 120e3, 2)], rows=2, columns=2)
    lines = Path("octave-text.mat").read_text().split("\n (")[1:]
    written = [complex(*map(float, line.strip().rstrip(")").split(","))) for line in lines]
    expected = np.reshape(written, (3, 2, 2, 4), order="F")
    np.testing.assert_allclose(load_channels("octave-hdf5.h5", system).fading, expected)


def test_axes_in_another_order_are_named():
    message = refuse(*with_channels("axes-reversed.npz"))
    assert "expected (3, 2, 2, 4)" in message and "[user, atom, subcarrier, sample]" in message


def write_pointer(kind, samples=50):
    Path("data").mkdir()
    with h5py.File("data/real.h5", "w") as file:
        file["values"] = FADING
    with h5py.File("data/own.h5", "w") as file:
        if kind == "link":
            file["fading"] = h5py.ExternalLink("real.h5", "values")
        else:
            layout = h5py.VirtualLayout((samples, *FADING.shape[1:]), complex)
            layout[:50] = h5py.VirtualSource("real.h5", "values", FADING.shape)
            file.create_virtual_dataset("fading", layout)


@pytest.mark.parametrize("kind", ["link", "virtual"])
def test_hdf5_that_points_to_another_file(kind):
    write_pointer(kind)
    np.testing.assert_array_equal(load_channels("data/own.h5", TINY).fading, FADING)
    Path("data/real.h5").unlink()
    with pytest.raises(InputError, match=r"points to 'values' in real\.h5, which is not there"):
        load_channels("data/own.h5", TINY)


def test_a_virtual_dataset_with_a_hole():
    write_pointer("virtual", samples=60)
    with pytest.raises(InputError, match="only a part"):
        load_channels("data/own.h5", TINY)


def matlab_string(name):
    """An object of the opaque class, which is how v7 stores a `string`."""

    def element(kind, data):
        return struct.pack("<II", kind, len(data)) + data + bytes(-len(data) % 8)

    pointer = io.BytesIO()
    savemat(pointer, {"p": np.array([0xDD000000, 2, 1, 1, 1, 1], np.uint32)})
    texts = b"".join(element(1, text) for text in (name, b"MCOS", b"string"))
    return element(14, element(6, struct.pack("<II", 17, 0)) + texts + pointer.getvalue()[128:])


def test_a_matlab_file_that_also_holds_a_string():
    savemat("own.mat", {"Fading": FADING}, do_compression=True)
    data = Path("own.mat").read_bytes()
    Path("own.mat").write_bytes(data[:128] + matlab_string(b"note") + data[128:])
    np.testing.assert_array_equal(load_channels("own.mat", TINY).fading, FADING)


def test_an_empty_matlab_array_is_not_taken_for_its_shape():
    save_matlab_73("own.mat", {"fading": FADING[..., :2]})
    with h5py.File("own.mat", "a") as file:
        file["phases"] = np.zeros(2, np.uint64)
        file["phases"].attrs.update(MATLAB_class=np.bytes_("double"), MATLAB_empty=np.uint8(1))
    with pytest.raises(InputError, match=r"'phases' has shape \(0, 0\)"):
        load_channels("own.mat", System(layers=2, rows=1, columns=2))


def test_chunks_that_span_the_samples_are_unpacked_once(monkeypatch):
    with h5py.File("own.mat", "w") as file:
        chunked = file.create_dataset("fading", data=FADING.T, chunks=(1, 1, 2, 50), compression=1)
        chunked.attrs["MATLAB_class"] = np.bytes_("double")
    reads, read = [], h5py.Dataset.__getitem__
    monkeypatch.setattr(h5py.Dataset, "__getitem__", lambda *a: reads.append(1) or read(*a))
    monkeypatch.setattr("simband.inputs.stored_array._BLOCK_BYTES", 1)
    np.testing.assert_array_equal(load_channels("own.mat", TINY).fading, FADING)
    assert len(reads) == 1
