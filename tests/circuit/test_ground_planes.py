"""Ground planes, against a separate dense model, the NEC2 wire solver and the laws of physics."""

import re
import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
import written_out
from hypothesis import given
from hypothesis import strategies as st
from support import CLASSIC, DENSE, ROOT, SMALL, error, refuse, succeed

from simband import (
    Band,
    Channels,
    Objective,
    System,
    draw_channels,
    evaluate,
    make_solver,
    propagate,
    solve,
)
from simband.circuit.coupling.chu import between_planes, mutual_impedance

NEC2 = dict(np.load(ROOT / "tests" / "data" / "nec2.npz"))
GROUNDED = replace(SMALL, ground_plane=0.25)
ONE_TONE = {"bands": [Band(28e9, 1e6, 1)], "pitch": 0.5}


def channel_of(system):
    return evaluate(system, Channels(DENSE["fading"]), DENSE["phases"]).effective_channel[0]


def impedances(system):
    return system.hardware.impedances(system.bands[0], system.frequencies)


def as_nec2_gives_it(matrix, system):
    own = impedances(replace(system, ground_plane=None)).z_face[0, 0, 0]
    return (matrix - 1j * own.imag * np.eye(len(matrix))) / own.real


def test_the_channel_is_the_dense_models():
    assert error(channel_of(GROUNDED), DENSE["h_grounded"]) < 1e-6
    ray = replace(GROUNDED, rician_factor_db=300, azimuth=(-20, 35), elevation=(0, -10))
    assert error(channel_of(ray), DENSE["h_grounded_ray"]) < 1e-6


def test_an_outer_face_agrees_with_nec2():
    system = System(**ONE_TONE, rows=3, columns=3, layers=1)
    system = replace(system, ground_plane=0.25, ground_reflection=0.999999)
    found = as_nec2_gives_it(impedances(system).z_face[0], system)
    assert np.abs(found - NEC2["outer"]).max() < 0.0135


@pytest.mark.parametrize(
    ("gap", "name", "most"), [(0.7, "gap_0_7", 0.135), (0.5, "gap_0_5", 0.105)]
)
def test_a_gap_agrees_with_nec2_far_better_than_free_faces(gap, name, most):
    def scattering(z):
        return np.eye(32) - 2 * np.linalg.inv(z + np.eye(32))

    def miss(plane):
        system = System(**ONE_TONE, rows=4, columns=4, layer_gap=gap, ground_plane=plane)
        found = as_nec2_gives_it(impedances(system).gap_network[0], system)
        return error(scattering(found), scattering(NEC2[name]))

    assert miss(0.25) < most and miss(None) > 0.5


@pytest.mark.parametrize("model", ["circuit", "one-way"])
@pytest.mark.parametrize("layers", [1, 3])
def test_planes_that_reflect_nothing_change_nothing(model, layers):
    free, phases = replace(SMALL, model=model, layers=layers), DENSE["phases"][:layers]
    clear = replace(free, ground_plane=0.25, ground_reflection=0)
    assert error(propagate(clear, phases).matrix, propagate(free, phases).matrix) < 1e-8


def test_no_wave_leaves_a_narrow_gap_between_perfect_planes():
    def radiation(reflection):
        sizes = {"pitch": 0.2, "layer_gap": 0.2, "ground_plane": 0.1, "rows": 3, "columns": 3}
        system = System(bands=ONE_TONE["bands"], **sizes, ground_reflection=reflection)
        return np.linalg.norm(impedances(system).gap_network[0].real)

    assert radiation(0.999) < 0.01 * radiation(0)


@given(
    st.floats(0.15, 0.8), st.floats(0.8, 2), st.floats(0.1, 0.8), st.floats(0, 0.99),
    st.integers(1, 5), st.integers(1, 5), st.integers(1, 3), st.floats(1.01, 5),
)  # fmt: skip
def test_any_geometry_is_passive(pitch, gap, height, reflection, rows, columns, layers, ratio):
    system = System(
        bands=[Band(3e9, 1e5, 1), Band(3e9 * ratio, 1e5, 1)],
        layers=layers,
        rows=rows,
        columns=columns,
        pitch=pitch,
        layer_gap=gap,
        ground_plane=height,
        ground_reflection=reflection,
    )
    z = impedances(system)
    resistances = np.linalg.eigvalsh(z.gap_network.real)
    assert resistances.min() > -1e-8 * resistances.max()
    channels = draw_channels(system, 1)
    assert evaluate(system, channels, channels.random_phases(system)).radiated_power < system.power


@pytest.mark.parametrize(
    "changes",
    [
        {"layers": 2, "rows": 8, "columns": 8},  # the two-layer path, split by the symmetries
        {"layers": 3, "rows": 8, "columns": 9},
        {"layers": 3, "ground_reflection": 0.2},  # it rings little
        # Over this band, the gap passes a resonance of its cavity.
        {"layers": 3, "layer_gap": 0.5, "bands": [Band(28e9, 2e8, 15)]},
    ],
    ids=str,
)
def test_every_way_to_solve_the_stack_gives_the_written_out_channel(changes):
    system = System(**{**ONE_TONE, "rows": 3, "columns": 3, "ground_plane": 0.25, **changes})
    channels = draw_channels(system, 1)
    solution = solve(system, make_solver("phasor", outer=2, start="random"), channels)
    expected = written_out.channel(system, channels, 0, solution.phases[0])
    assert error(solution.effective_channel[0], expected) < 1e-6
    rate = written_out.user_rates(system, expected, solution.precoders[0]).sum()
    assert Objective(system, channels).allocate(solution.phases).value == pytest.approx(rate, 1e-3)


def test_grounded_layers_pay_and_phasor_leads_lbfgs():
    def rate(method, **changes):
        system = replace(CLASSIC, **{"model": "circuit", "ground_plane": 0.25, **changes})
        solver = make_solver(method, stages=10, precoding="none", start="random")
        return solve(system, solver, draw_channels(system, 3)).rate.mean()

    deep = rate("phasor", layers=4)
    assert deep > max(rate("lbfgs", layers=4), 1.25 * rate("phasor", layers=1))
    assert deep > 2 * rate("phasor", layers=4, ground_plane=None)


def test_what_cannot_have_planes_says_why(study):
    planes = "--set=system.ground_plane=λ/4"
    assert "system.ground_plane" in refuse("describe", planes, "--set=system.model=cascade")
    assert "faces differ" in refuse("export", "--format=touchstone", planes)
    succeed("export", "--format=touchstone", "--out=free.s14p")
    assert "system.ground_plane" in refuse("describe", planes, "--set=system.coupling=free.s14p")
    assert "system.ground_reflection" in refuse("describe", "--set=system.ground_reflection=1")


def test_describe_shows_the_lower_loss_and_draws_the_device(empty):
    def gap_loss(shown):
        return float(re.findall(r"(\S+) dB", re.findall(r"28 GHz .*", shown)[-1])[1])

    free = succeed("describe", "--set=preset=grounded", "--set=system.ground_plane=null").out
    shown = succeed("describe", "--set=preset=grounded", "--plot=device.png").out
    assert "system.ground_plane" in free and "system.ground_plane" not in shown
    assert gap_loss(free) < -4 and gap_loss(shown) > -1
    succeed("describe", "--set=preset=mimo", "--plot=link.png")
    assert (empty / "device.png").read_bytes() != (empty / "link.png").read_bytes()


@pytest.mark.parametrize("spacing", [3.0, 3.0001, 1.37])  # at 3 λ the planes resonate
def test_the_endless_images_of_a_good_plane_agree_with_their_plain_sum(spacing):
    reflection, height, z = 0.9995, 0.25, spacing - 0.5
    k, offsets = np.array([[[2 * np.pi]]]), np.array([[[0, 0, 0], [0.75, 1.5, 0]]])
    n = np.arange(-30_000, 30_001)
    expected = 0
    for places, sizes in (
        (2 * n * spacing, reflection ** np.abs(2 * n)),
        (2 * n * spacing - 2 * height, -(reflection ** np.abs(2 * n - 1))),
    ):
        shifted = offsets + (places - z)[:, None, None, None] * [0, 0, 1]
        expected += np.tensordot(sizes, mutual_impedance(k, shifted), 1)
    assert error(between_planes(k, offsets, z, height, spacing, reflection)[0], expected) < 1e-9


def test_a_nearly_perfect_plane_takes_little_memory():
    system = System(rows=4, columns=4, ground_plane=0.25, ground_reflection=0.999999)
    tracemalloc.start()
    try:
        matrix = propagate(system, np.ones(system.phase_shape)).matrix
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert np.isfinite(matrix).all()
    assert peak < 100 * 2**20
