"""Stored work is reused only if all that determined it is the same, and is never lost."""

import itertools
import pickle
import re
import shutil
import sys
from pathlib import Path
from unittest import mock

import h5py
import numpy as np
import pytest
import xarray
from platform_support import windows_lacks
from support import TINY, coupling_arrays, refuse, snapshot, stored, succeed

from simband.config import data_files
from simband.runs.job import SolveJob
from simband.store import provenance

pytestmark = pytest.mark.usefixtures("study")
RESULT = Path("results/tiny.h5")


def computed(*changes):
    out = succeed("sweep", *(f"--set={change}" for change in changes)).out
    return int(re.search(r"(\d+) jobs computed", out)[1])


def test_only_what_is_new_is_computed():
    assert computed() == 6  # four tests and two models
    first = stored(RESULT)
    assert computed() == 0
    assert computed("sweeps.tiny.title=New") == 0
    assert not Path("results/previous").exists()
    assert computed("sweeps.tiny.values=[1, 3, 2]") == 3
    assert computed("sweeps.tiny.methods=[random, gd, mbdu]") == 2
    np.testing.assert_array_equal(stored(RESULT)[1:], first)
    assert computed("training.epochs=3") == 4  # GD does not depend on training
    assert computed("evaluation.channels=7") == 4  # nor the models on testing


@pytest.mark.parametrize("change", ["seed=1", "system.power=9", "solver.precoding=wmmse"])
def test_a_change_is_computed_anew_and_the_earlier_result_is_kept(change):
    computed()
    before = RESULT.read_bytes()
    outcome = succeed("sweep", "--set", change)
    assert "6 jobs computed" in outcome.out
    assert not outcome.err
    assert Path("results/previous/tiny-1.h5").read_bytes() == before


def test_results_and_models_that_merely_exist_are_not_reused():
    computed()
    first = stored(RESULT)
    for path in Path("results/.resume/jobs").iterdir():
        path.unlink()
    assert computed() == 6
    np.testing.assert_array_equal(stored(RESULT), first)


def test_a_model_that_two_sweeps_share_is_trained_once():
    computed()
    other = "{vary: system.bands.subcarriers, values: [2, 8], methods: mbdu, "
    other += "retrain: false, set: {solver: {stages: 2, outer: 2}}}"
    out = succeed("sweep", "--figure", "other", "--set", f"sweeps.other={other}").out
    assert "2 jobs computed, 1 reused" in out
    assert set(stored("results/other.h5", "model").ravel()) == {stored(RESULT, "model")[1, 1]}


def test_points_whose_times_are_compared_take_turns(monkeypatch):
    computed("evaluation.channels=40")
    order, compute = [], SolveJob.compute
    monkeypatch.setattr(SolveJob, "compute", lambda job: order.append(job.first) or compute(job))
    computed("evaluation.channels=40", "sweeps.tiny.plots=time", "training.epochs=1")
    assert order == [0] * 4 + [20] * 4


def test_other_numerics_are_computed_anew(monkeypatch):
    computed()
    monkeypatch.setattr(provenance, "numerics", lambda: "other")
    assert computed() == 6


def test_an_input_files_contents_count_and_its_date_does_not():
    arrays = coupling_arrays(TINY)
    for scale, expected in (1, 6), (1, 0), (0.9, 6):
        np.savez("z.npz", **{**arrays, "z_feed": scale * arrays["z_feed"]})
        assert computed("system.coupling=z.npz") == expected


def test_a_users_solver_and_what_it_imports_count():
    solver = "import simband, turning\nclass Mine(simband.Solver):\n"
    solver += "  def run(self, o, p): return p + turning.BY * %s"
    rates = []
    for factor, by, expected in (1, 1, 2), (1, 1, 0), (2, 1, 2), (2, 2, 2):
        Path("mine.py").write_text(solver % factor)
        Path("turning.py").write_text(f"BY = {by}")
        assert computed("sweeps.tiny.methods=[mine.py:Mine]") == expected
        rates.append(stored(RESULT).sum())
    assert len(set(rates)) == 3


def test_damaged_jobs_are_computed_again():
    computed()
    first = stored(RESULT)
    for path in Path("results/.resume/jobs").iterdir():
        path.write_bytes(path.read_bytes()[:-40])
    outcome = succeed("sweep")
    assert "6 jobs computed" in outcome.out and "damaged" in outcome.err
    np.testing.assert_array_equal(stored(RESULT), first)


@pytest.mark.parametrize("damage", ["cut short", "flipped bit", "empty"])
def test_a_damaged_result_is_named_and_made_again(damage):
    computed()
    first, data = stored(RESULT), bytearray(RESULT.read_bytes())
    data[data.index(first.tobytes()[:16])] ^= 1
    RESULT.write_bytes({"cut short": data[:5000], "flipped bit": data, "empty": b""}[damage])
    assert "tiny.h5: is damaged" in refuse("plot")
    succeed("sweep")
    np.testing.assert_array_equal(stored(RESULT), first)


@pytest.mark.parametrize("kind", ["text", "other HDF5", "newer", "model"])
def test_files_that_are_not_ours_to_replace_are_named_and_left_alone(kind):
    computed()
    if kind == "text":
        RESULT.write_text("my notes")
    elif kind == "model":
        RESULT.write_bytes(next(Path("results/models").iterdir()).read_bytes())
    else:
        with h5py.File(RESULT, "a" if kind == "newer" else "w") as file:
            file.attrs["format_version"] = 99
    before = snapshot(".")
    words = {"newer": "upgrade simband", "model": "holds a model"}.get(kind, "not a simband file")
    assert words in refuse("sweep", "--seed", "5")
    assert kind == "model" or words in refuse("plot", "--figure", "tiny")
    assert snapshot(".") == before


def test_out_never_replaces_the_users_input():
    with h5py.File("own.h5", "w") as file:
        file["fading"] = np.ones((8, 2, 6))
    before = snapshot(".")
    assert "own.h5" in refuse("solve", "--method", "gd", "--channels", "own.h5", "--out", "own.h5")
    assert snapshot(".") == before


@windows_lacks("way to replace an open file")
def test_a_result_that_is_open_in_a_viewer_stays_readable_and_is_replaced():
    computed()
    with h5py.File(RESULT) as viewer:
        old = viewer["rate"][()]
        succeed("sweep", "--seed", "1")
        succeed("plot")
        np.testing.assert_array_equal(viewer["rate"][()], old)
    assert not np.array_equal(stored(RESULT), old)


def test_files_open_in_xarray_with_labels_and_units():
    computed()
    with xarray.open_dataset(RESULT, engine="h5netcdf") as data:
        assert data.rate.dims == ("method", "point", "sample")
        assert data.rate.units == "Mbit/s"
        np.testing.assert_array_equal(
            data.rate.sel({"method": "mbdu", "point": 2}), stored(RESULT)[1, 1]
        )
        assert {
            "format_version",
            "configuration",
            "seed",
            "simband_version",
            "numpy_version",
            "scipy_version",
        } <= set(data.attrs)
    succeed("train", "--method", "phasor")
    succeed("solve", "--model", "model.h5")
    with xarray.open_dataset("solution.h5", engine="h5netcdf") as data:
        assert data.precoders.dims == ("sample", "subcarrier", "antenna", "user")
        assert float((abs(data.precoders[0]) ** 2).sum()) == pytest.approx(10)
    with xarray.open_dataset("model.h5", engine="h5netcdf") as data:
        assert data.learning_curve.epoch.values.tolist() == [1, 2]
    with xarray.open_dataset("model.h5", engine="h5netcdf", group="parameters") as data:
        assert data.gain.dims == ("outer", "stage")


@pytest.mark.parametrize(("name", "counts"), [("runs/job.py", True), ("report/style.py", False)])
def test_the_numerics_cover_the_code_that_picks_the_channels(name, counts, monkeypatch):
    shutil.copytree(provenance._PACKAGE, "copy")
    with open(f"copy/{name}", "a") as file:
        file.write("FIRST = 1")
    before = provenance.numerics()
    monkeypatch.setattr(provenance, "_PACKAGE", Path("copy"))
    assert (provenance.numerics.__wrapped__() != before) == counts


def test_a_table_is_read_once_and_a_job_carries_only_what_it_needs(monkeypatch):
    for name in "abcdef":
        np.savez(name, **coupling_arrays(TINY, np.linspace(3e9, 18e9, 1000)))
    reads, sizes, load, compute = [], [], data_files.load_coupling, SolveJob.compute
    monkeypatch.setattr(
        data_files, "load_coupling", lambda path, **k: reads.append(path) or load(path, **k)
    )
    monkeypatch.setattr(
        SolveJob,
        "compute",
        lambda job: sizes.append(len(pickle.dumps(job))) or compute(job),
    )
    files = ", ".join(f"{name}.npz" for name in "abcdef")
    computed(f"sweeps.tiny={{vary: system.coupling, values: [{files}]}}")
    assert len(reads) == 6
    assert max(sizes) < Path("a.npz").stat().st_size / 20


def test_the_queue_is_linear_in_its_jobs(monkeypatch):
    def lines_run(channels):
        lines = itertools.count()

        def count(frame, *_):
            if "simband/runs" in frame.f_code.co_filename.replace("\\", "/"):
                next(lines)
                return count
            return None

        earlier = sys.gettrace()  # a debugger's, or that of coverage
        sys.settrace(count)
        try:
            sweep = "sweeps.tiny={methods: random, plots: time}"
            computed(sweep, f"evaluation.channels={channels}", f"seed={channels}")
        finally:
            sys.settrace(earlier)
        return next(lines)

    monkeypatch.setattr("simband.runs.plan.batch_size", lambda system: 1)
    assert lines_run(200) < 4.4 * lines_run(50)


def test_an_option_for_a_sweep_that_is_not_run_is_mentioned():
    assert "add --figure transfer" in succeed("sweep", "--set=sweeps.transfer.title=New").err


@pytest.mark.parametrize(
    "command",
    [
        ["solve", "--method=phasor"],
        ["sweep", "--set=sweeps.tiny.methods={method: phasor, trained: false}"],
    ],
)
def test_the_start_is_prepared_once_and_travels_with_each_job(study, command):
    with mock.patch.object(
        SolveJob, "compute", autospec=True, side_effect=SolveJob.compute
    ) as running:
        succeed(*command, "--set=evaluation.channels=30")
    starts = [call[0][0].setup.solver.prepared_start for call in running.call_args_list]
    assert len(starts) > 1 and all(start is starts[0] is not None for start in starts)
