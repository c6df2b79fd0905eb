"""Nothing that differs is replaced without a copy."""

import errno
import os
from pathlib import Path

import h5py
import numpy as np
import pytest
from platform_support import WINDOWS, link_or_skip, windows_lacks
from support import refuse, stored, succeed

from simband.store import hdf5

pytestmark = pytest.mark.usefixtures("study")


@pytest.mark.parametrize(
    ("command", "path", "kept", "words"),
    [
        (
            ["sweep", "--set=sweeps.tiny.methods=[mine.py:Mine]"],
            "results/tiny.h5",
            "tiny-1.h5",
            "kept in previous/. The mean rates moved by at most",
        ),
        (
            ["solve", "--method=mine.py:Mine"],
            "solution.h5",
            "solution-1.h5",
            "",
        ),
    ],
)
def test_other_rates_from_the_same_inputs_are_kept(command, path, kept, words):
    Path("mine.py").write_text(
        "import os, simband\nclass Mine(simband.Solver):\n"
        "  def run(self, o, p): return p + os.path.exists('flag')"
    )
    previous = Path(path).parent / "previous"
    for has_flag in False, False, True:
        assert not previous.exists()
        if has_flag:
            first = stored(path)
            Path("flag").touch()
        for job in Path().glob("results/.resume/jobs/*"):
            job.unlink()
        outcome = succeed(*command)
    assert words in outcome.out and "previous" not in outcome.err
    assert np.all(stored(path) != first)
    np.testing.assert_array_equal(stored(previous / kept), first)


def test_what_the_user_added_to_a_result_is_kept():
    succeed("solve", "--method=gd")
    with h5py.File("solution.h5", "a") as file:
        file["notes"] = [1, 2]
    succeed("solve", "--method=gd")
    assert stored("previous/solution-1.h5", "notes").tolist() == [1, 2]


@pytest.mark.parametrize("number", [errno.ENOLCK, errno.EOPNOTSUPP])
def test_a_file_system_without_locks(number, monkeypatch):
    def fail(*_):
        raise OSError(number, os.strerror(number))

    monkeypatch.setattr(
        "simband.store.replacing.FileLock.acquire" if WINDOWS else "fcntl.flock", fail
    )
    monkeypatch.setattr("simband.store.replacing._LOCK_SECONDS", 0.1)  # old versions keep trying
    succeed("sweep")
    assert np.isfinite(stored("results/tiny.h5")).all()


def test_out_writes_through_a_link():
    Path("far").mkdir()
    for name in "link.h5", "link.mat":
        link_or_skip(name, f"far/{name}")
    succeed("solve", "--method=gd", "--out=link.h5")
    succeed("export", "link.h5", "--out=link.mat")
    assert sorted(os.listdir("far")) == ["link.h5", "link.mat"]
    assert Path("link.h5").is_symlink() and Path("link.mat").is_symlink()


@windows_lacks("pipes among its files")
def test_out_leaves_a_device_alone():
    succeed("solve", "--method=gd", "--out=link.h5")
    for name in "pipe.h5", "pipe.mat":
        os.mkfifo(name)
    assert "device or a pipe" in refuse("export", "link.h5", "--out=pipe.mat")
    assert "device or a pipe" in refuse("solve", "--method=gd", "--out=pipe.h5")


def test_a_bug_in_the_caller_is_not_damage():
    succeed("solve", "--method=gd")
    with pytest.raises(KeyError, match="typo"), hdf5.open_file(Path("solution.h5")):
        raise KeyError("typo")
