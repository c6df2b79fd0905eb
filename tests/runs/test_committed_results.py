"""The committed results are what today's code gives. If not, compute them again."""

import numpy as np
import pytest
from support import ROOT

from simband.config.load import load_config
from simband.runs.job import run_job
from simband.runs.plan import plan_sweep
from simband.store.sweep_file import read_sweep


# Short runs only: in long ones, another machine's last bits grow into other rates.
@pytest.mark.parametrize(
    ("name", "method", "point"),
    [
        ("T_vs_rate", "gd", 1),
        ("layers_vs_rate", "random", 3),
        ("users_vs_rate", "random-wmmse", 4),
        ("classic_layers", "no-sim", 1),
        ("csi_vs_rate", "random", 0.2),
    ],
)
def test_untrained_entries(name, method, point):
    config = load_config(ROOT / "experiments.yaml")
    result = read_sweep(next((ROOT / "results").glob(f"**/{name}.h5")))
    index = result.methods.index(method), result.points.tolist().index(point)
    entry = next(c for c in plan_sweep(config, config.sweeps[name]).entries if c.index == index)
    first, count = entry.batches[-1]
    rates = run_job(entry.job(first, count, entry.setup)).value["rate"]
    np.testing.assert_allclose(rates, result.rate[index][first:], rtol=1e-4)
