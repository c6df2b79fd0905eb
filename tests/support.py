"""What many tests share: a tiny system, the dense model's verdict, and ways to run commands."""

import contextlib
import io
import subprocess
import sys
import time
import warnings
from pathlib import Path
from typing import NamedTuple
from unittest import mock

import h5py
import numpy as np
from dense import dense_field
from hypothesis import strategies as st

from simband import Band, System, cli

ROOT = Path(__file__).parents[1]
TINY = System(rows=2, columns=3, distance=5)
TINY_YAML = """\
system: {rows: 2, columns: 3, distance: 5}
training: {epochs: 2, channels: 4}
evaluation: {channels: 6}
sweeps:
  tiny:
    vary: solver.stages
    values: [1, 2]
    methods: [gd, mbdu]
    set: {solver.outer: 2}
"""
CLASSIC = System(
    model="cascade",
    bands=[Band(27.980629413333332e9, 1e6, 1)],
    rows=10,
    columns=10,
    pitch=0.5,
    antennas=4,
    users=4,
    distance=(17.28963392690923, 29.982185399442294, 43.576730502947676, 57.43632510290444),
    path_loss_exponent=3.5,
    power=10**-1.5,
    noise_power=10**-13.4,
)
GOALS = "sum-rate", "weighted-sum-rate", "proportional-fair", "max-min", "energy-efficiency"
GOAL_KEYS = {"consumption": {"efficiency": 0.35, "fixed": 0.5}}
# Every precoding for separate users, with every goal that it serves.
SERVED = [
    *((name, "sum-rate") for name in ("water-filling", "water-filling-literal")),
    ("none-water-filling", "sum-rate"),
    *(("zero-forcing", goal) for goal in GOALS[:2]),
    *((name, goal) for name in ("wmmse", "none") for goal in GOALS),
]
# The system of data/dense.npz and data/scenarios.npz.
SMALL = System(
    bands=[Band(3.5e9, 120e3, 2), Band(8e9, 480e3, 1)],
    layers=3,
    rows=2,
    columns=3,
    antennas=4,
    distance=2,
)
DENSE = dict(np.load(ROOT / "tests" / "data" / "dense.npz"))
CLEAR = 3  # standard errors; see `lead`
THREE_BANDS = (Band(17.5e9, 480e3, 1), Band(3.5e9, 120e3, 3), Band(7e9, 1e6, 2))


def error(found, expected):
    return np.linalg.norm(found - expected) / np.linalg.norm(expected)


def lead(ours, theirs):
    """The mean of `ours − theirs` over the same channels, in standard errors of that mean.

    A long search is chaotic: another processor's last bits end it elsewhere, as another seed
    would. So `lead > CLEAR` says that ours is ahead on any machine, and `lead > -CLEAR` that it is
    not shown to be behind. The second is only as strict as the channels are many.
    """
    differences = np.ravel(np.subtract(ours, theirs))
    assert len(differences) >= 8, "too few channels to know their spread"
    spread = differences.std(ddof=1) / np.sqrt(len(differences))
    # Reported rates are accurate to 1e-6, so a smaller difference is none.
    return differences.mean() / max(spread, 1e-6 * np.abs(theirs).mean())


def dense_channel(system, phases, fading):
    distance = np.reshape(system.distance, (-1, 1))
    spreading = 299_792_458 / (2 * np.pi * system.frequencies[:, None, None])
    gain = spreading / distance ** (system.path_loss_exponent / 2)
    return gain * fading @ dense_field(system, phases)


def dense_rate(system, phases, precoders, fading):
    """The downlink rate, user by user. The dense formula is infinite at 0 and π, so step aside."""
    phases = phases + 1e-8 * (np.abs(np.sin(phases)) < 1e-9)
    total = 0.0
    for h, w, noise, width in zip(
        dense_channel(system, phases, fading), precoders, system.noise, system.widths, strict=True
    ):
        for user, received in enumerate(np.abs(h @ w) ** 2):
            sinr = received[user] / (noise + np.delete(received, user).sum())
            total += width * np.log1p(sinr) / np.log(2) / 1e6
    return total


def assert_delivered(system, solution, fading):
    for phases, precoders, rate, one in zip(
        solution.phases, solution.precoders, solution.rate, fading, strict=True
    ):
        assert np.all((phases >= 0) & (phases < 2 * np.pi))
        assert np.sum(np.abs(precoders) ** 2) <= system.power * (1 + 1e-9)
        np.testing.assert_allclose(rate, dense_rate(system, phases, precoders, one), rtol=1e-6)


def coupling_arrays(system, frequencies=None):
    frequencies = system.frequencies if frequencies is None else np.asarray(frequencies, float)
    return {"frequencies": frequencies, **system.hardware.impedances(None, frequencies)._asdict()}


def save_matlab_73(path, arrays):
    """As MATLAB does: a text header, reversed axes, at least two of them, compound complex."""
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, values in arrays.items():
            values = np.atleast_2d(values)
            while values.ndim > 2 and values.shape[-1] == 1:
                values = values[..., 0]
            values = values.T
            if np.iscomplexobj(values):
                values = np.rec.fromarrays([values.real, values.imag], names="real,imag")
            file.create_dataset(name, data=values).attrs["MATLAB_class"] = np.bytes_("double")
    with open(path, "r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file, Platform: GLNXA64".ljust(124) + b"\x00\x02IM")


@st.composite
def systems(draw, **fixed):
    bands = draw(
        st.lists(st.sampled_from([2e9, 3.5e9, 7e9, 17.5e9]), min_size=1, max_size=3, unique=True)
    )
    chosen = {
        "bands": [
            Band(f, draw(st.sampled_from([15e3, 480e3, 2e6])), draw(st.integers(1, 12)))
            for f in bands
        ],
        "layers": draw(st.integers(1, 4)),
        "rows": draw(st.integers(1, 3)),
        "columns": draw(st.integers(1, 3)),
        "antennas": draw(st.integers(1, 3)),
        "users": draw(st.integers(1, 4)),
        "pitch": draw(st.sampled_from([0.15, 0.25, 0.5])),
        "distance": 5,
        "insertion_loss_db": draw(st.sampled_from([0, 1.5])),
    }
    return System(**{**chosen, **fixed})


class Outcome(NamedTuple):
    code: int
    out: str
    err: str


def run(*arguments):
    """A command in this process, with one worker unless it says otherwise."""
    arguments = [str(argument) for argument in arguments]
    if arguments[0] in ("train", "solve", "sweep") and "--workers" not in arguments:
        arguments += ["--workers", "1"]
    out, err = io.StringIO(), io.StringIO()
    with (
        mock.patch.object(sys, "argv", ["simband", *arguments]),
        mock.patch.object(sys, "unraisablehook"),
        mock.patch("signal.signal"),
        warnings.catch_warnings(),
        contextlib.redirect_stdout(out),
        contextlib.redirect_stderr(err),
    ):
        try:
            cli.main()
        except SystemExit as exit_:
            return Outcome(exit_.code, out.getvalue(), err.getvalue())


def succeed(*arguments):
    outcome = run(*arguments)
    assert outcome.code == 0, outcome.err
    return outcome


def refuse(*arguments):
    """The one line with which bad input is refused."""
    outcome = run(*arguments)
    assert outcome.code == 2, outcome
    (line,) = [line for line in outcome.err.splitlines() if not line.startswith("Warning: ")]
    assert line.startswith("Error: ")
    return line


def start(*arguments, **options):
    """A command as a real process, in a process group of its own, as from a terminal."""
    return subprocess.Popen(
        [sys.executable, "-m", "simband", *map(str, arguments)],
        **{"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, **options},
        encoding="utf-8",
        start_new_session=True,
        creationflags=getattr(subprocess, "CREATE_NO_WINDOW", 0),  # on Windows, its own console
    )


def wait_until(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.01)


def stored(path, name="rate"):
    with h5py.File(path) as file:
        return file[name][()]


def snapshot(folder):
    return {path: path.read_bytes() for path in Path(folder).rglob("*") if path.is_file()}
