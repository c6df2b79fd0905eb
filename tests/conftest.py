import os
import sys

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("VECLIB_MAXIMUM_THREADS", "1")
os.environ.setdefault("MPLBACKEND", "Agg")  # where there is a screen, pyplot would open windows

import numpy as np
import pytest
from hypothesis import settings
from support import ROOT, TINY_YAML

from simband import Band, System
from simband.precoding.precoding import Precoding
from simband.precoding.water_filling import WaterFilling

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")

REFERENCE_SYSTEMS = {
    "paper": System(),
    "small": System(
        bands=(Band(3.5e9, 120e3, 2), Band(17.5e9, 480e3, 3)),
        layers=3,
        rows=2,
        columns=3,
        antennas=3,
        distance=1,
    ),
}


def pytest_configure(config):
    if sys.platform == "darwin":  # pytest resets the filter that circuit/threads.py sets
        config.addinivalue_line("filterwarnings", "ignore:.* encountered in (matmul|dot)$")


@pytest.fixture(params=REFERENCE_SYSTEMS)
def reference(request):
    with np.load(ROOT / "tests" / "data" / f"{request.param}.npz") as data:
        return REFERENCE_SYSTEMS[request.param], dict(data)


@pytest.fixture
def short_halving(monkeypatch):
    """`gd-halving` ignores the budget, and its 50 steps are slow with an iterated P1."""
    monkeypatch.setattr("simband.solvers.baselines._MAX_STEPS", 6)


@pytest.fixture
def empty(tmp_path, monkeypatch):
    """An empty working directory."""
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.fixture
def study(empty):
    """A working directory with the configuration of a tiny system."""
    (empty / "experiments.yaml").write_text(TINY_YAML)
    return empty


@pytest.fixture
def no_user_dropped(monkeypatch):
    """The last P1 as the search sees it, and as it was up to 0.4.0."""
    monkeypatch.setattr(WaterFilling, "final_allocation", Precoding.final_allocation)


@pytest.fixture(autouse=True)
def one_latency_run(monkeypatch):
    """No test judges a time, so none waits for the median of several."""
    monkeypatch.setattr("simband.runs.job.LATENCY_RUNS", 1)
