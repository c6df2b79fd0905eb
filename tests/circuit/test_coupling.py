import numpy as np
import pytest
from hypothesis import given
from support import error, systems

from simband.circuit.coupling.chu import mutual_impedance

# Z₁₂/Re Z₁₁ from the NEC2 wire solver, for two dipoles 0.04 λ long. Offsets are in λ.
NEC2 = {
    (0.25, 0, 0): 0.5678 - 0.6039j,
    (0.5, 0, 0): -0.1521 - 0.4289j,
    (0, 0.25, 0): 0.7742 + 1.2294j,
    (0, 0.5, 0): 0.3043 - 0.0958j,
    (0.25, 0.25, 0): 0.4152 - 0.1260j,
    (0.5, 0.75, 2.5): -0.0712 - 0.0418j,
    (0, 0, 2.5): -0.0061 - 0.0952j,
}


@pytest.mark.parametrize(("offset", "expected"), NEC2.items())
def test_mutual_impedance_agrees_with_nec2(offset, expected):
    assert mutual_impedance(2 * np.pi, np.array(offset)) == pytest.approx(expected, rel=0.01)


def test_reference_impedances(reference):
    system, data = reference
    np.testing.assert_allclose(system.frequencies, data["frequencies"], rtol=1e-15)
    np.testing.assert_allclose(system.noise, data["noise"], rtol=1e-12)
    for name, z in system.hardware.impedances(None, system.frequencies[:1])._asdict().items():
        assert error(z[0], data[name]) < 1e-12


@given(systems())
def test_gaps_are_reciprocal_and_passive(system):
    band = system.bands[0]
    network = system.hardware.network([(band, band.frequencies[:1])])
    for s in network.gap[0], network.outer_reflection[0]:
        np.testing.assert_allclose(s, s.T, atol=1e-10)
        assert np.linalg.norm(s, 2) <= 1 + 1e-10
