"""The quality of untrained `phasor` over many mixes of system, goal, precoding and budget.

It uses only public names, so it also runs on earlier releases, which are taken from the git
history. About a quarter of the mixes are kept aside, and no choice in the search was made on those.
"""

import itertools
import json
import subprocess
import sys
import tempfile
import warnings
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import simband

RELEASES = "f901d43", "2a42e74"
CHANNELS = 20
_BEHIND = 0.97
_SMALL = {"rows": 3, "columns": 4, "pitch": 0.5, "depth": 2, "layers": 3, "antennas": 4, "users": 3}
_SMALL |= {"power": 1, "noise_power": 1e-9, "distance": 1, "path_loss_exponent": 2}


def _band(subcarriers: int) -> list[simband.Band]:
    return [simband.Band(28e9, 1e6, subcarriers)]


_CLASSIC = {"model": "cascade", "bands": _band(1), "rows": 6, "columns": 6, "pitch": 0.5}
_CLASSIC |= {"antennas": 4, "users": 4, "distance": [17, 30, 44, 57], "path_loss_exponent": 3.5}
_CLASSIC |= {"power": 0.03, "noise_power": 4e-14}
# Each with the gain in dBi that its target needs.
SYSTEMS: dict[str, tuple[dict[str, Any], float]] = {
    "paper": ({}, -16),
    "paper, 0.1 W": ({"power": 0.1}, -16),
    "paper, 1 kW": ({"power": 1000}, -16),
    "paper, CSI error": ({"csi_error": 0.05, "power": 100}, -16),
    "classic": (_CLASSIC, 2),
    "classic, 3 W": (_CLASSIC | {"power": 3}, 2),
    "classic, deep": (_CLASSIC | {"rows": 8, "columns": 8, "layers": 5}, 2),
    "small, high SNR": (_SMALL | {"bands": _band(1), "reference_gain_db": -32}, -14),
    "small, 4 subcarriers": (_SMALL | {"bands": _band(4), "reference_gain_db": -42}, -14),
    "small, 6 users": (_SMALL | {"bands": _band(1), "reference_gain_db": -52, "users": 6}, -14),
}
_GOALS = "sum-rate", "weighted-sum-rate", "proportional-fair", "max-min", "energy-efficiency"
_WITH_TARGET = "sum-rate", "proportional-fair", "max-min"


class Mix(NamedTuple):
    system: str
    goal: str
    has_target: bool
    precoding: str
    budget: int


def all_mixes() -> list[Mix]:
    goals = [*((goal, False) for goal in _GOALS), *((goal, True) for goal in _WITH_TARGET)]
    combinations = itertools.product(SYSTEMS, goals, ("wmmse", "none"), (12, 30, 90))
    mixes = [Mix(system, *goal, *rest) for system, goal, *rest in combinations]
    return [mix for mix in mixes if (mix.system, mix.precoding) != ("small, 6 users", "none")]


def kept_aside() -> list[Mix]:
    """A quarter at random. The deep stack is always among the others."""
    mixes = [mix for mix in all_mixes() if mix.system != "classic, deep"]
    return [mixes[index] for index in np.random.default_rng(0).permutation(len(mixes))[::4]]


def scores(mix: Mix) -> list[float]:
    """Each channel's value of the goal, or 0 where it misses the target."""
    keys, gain = SYSTEMS[mix.system]
    keys = keys | {"consumption": {"efficiency": 0.35, "fixed": 0.5, "per_atom": 1.5e-3}}
    if mix.has_target:
        keys["targets"] = [{"azimuth": 30, "min_gain_db": gain}]
    system = simband.System(**keys, weights=list(range(keys.get("users", 2), 0, -1)))
    settings = {"goal": mix.goal, "precoding": mix.precoding, "start": "random"}
    solver = simband.make_solver("phasor", stages=mix.budget, outer=1, **settings)
    found = simband.solve(system, solver, simband.draw_channels(system, CHANNELS))
    return (found.score * (1 if found.feasible is None else found.feasible)).tolist()


def _of_release(commit: str) -> np.ndarray:
    """[mix, channel]. This file runs as a script, beside that release's package."""
    with tempfile.TemporaryDirectory() as folder:
        archive = subprocess.check_output(["git", "archive", commit], cwd=Path(__file__).parents[1])
        subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
        script = Path(folder, "mixes.py")
        script.write_bytes(Path(__file__).read_bytes())
        return np.array(json.loads(subprocess.check_output([sys.executable, script])))


def table() -> list[list[str]]:
    """Each mix is compared with the release that did better on it."""
    mixes = all_mixes()
    earlier = np.array([_of_release(commit) for commit in RELEASES])
    best = earlier[earlier.mean(axis=2).argmax(axis=0), range(len(mixes))]
    today = np.array([scores(mix) for mix in mixes])
    shares = today.mean(axis=1) / best.mean(axis=1)
    gaps = _BEHIND * best - today
    is_behind = gaps.mean(axis=1) > 2 * gaps.std(axis=1, ddof=1) / np.sqrt(CHANNELS)
    aside = kept_aside()
    is_aside = np.array([mix in aside for mix in mixes])
    rows = [["Mixes", "Number", "Median share", "Lowest", "Over 3% behind, beyond the noise"]]
    for name, part in ("Used in tuning", ~is_aside), ("Kept aside", is_aside):
        median, lowest = np.percentile(shares[part], [50, 0])
        rows.append([name, part.sum(), f"{median:.1%}", f"{lowest:.1%}", is_behind[part].sum()])
    return [list(map(str, row)) for row in rows]


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    print(json.dumps([scores(mix) for mix in all_mixes()]))
