"""What a user would write in JAX: jit, complex128, and solves in place of inverses.

All that does not depend on the phases is computed once, outside the clock.
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from scipy.linalg import block_diag

from simband.circuit.blocks import onward
from simband.circuit.circuit import Circuit
from simband.circuit.coupling import semidefinite_root
from simband.system import System
from tests.dense import interconnection, subcarrier_impedances

jax.config.update("jax_enable_x64", True)
Field = Callable[[Any], Any]  # phases [layer, atom] → field [subcarrier, atom, antenna]


def _ports(system: System) -> tuple[np.ndarray, np.ndarray]:
    ports = np.arange(2 * system.layers * system.atoms).reshape(system.layers, 2, -1)
    return ports[:, 0].ravel(), ports[:, 1].ravel()


def _padded(feed: np.ndarray, ports: int) -> np.ndarray:
    return np.pad(feed, ((0, 0), (0, ports - feed.shape[1]), (0, 0)))


def _solve_with_loads(fixed: Any, rows: Any, columns: Any, loads: Any, sources: Any) -> Any:
    """(fixed + loads at rows, columns)⁻¹·sources.

    The operator is given apart from its factors, so that JAX differentiates only the few loads,
    and neither forms a dense cotangent nor factorises twice.
    """
    constant = jax.lax.stop_gradient(loads)
    factors = jax.scipy.linalg.lu_factor(jnp.asarray(fixed).at[:, rows, columns].add(constant))

    def times(x: Any) -> Any:
        return (fixed @ x).at[:, rows].add(loads[:, None] * x[:, columns])

    def solve(_: Any, right_side: Any) -> Any:
        return jax.scipy.linalg.lu_solve(factors, right_side)

    return jax.lax.custom_linear_solve(times, jnp.asarray(sources), solve, symmetric=True)


def dense(system: System) -> Field:
    """The paper's formula at every subcarrier."""
    z, (a, b) = subcarrier_impedances(system), _ports(system)
    fixed = interconnection(z, system.layers)
    radiation = semidefinite_root(z.z_face.real) / (2 * np.sqrt(system.impedance)) + 0j
    rows, columns = np.concatenate([a, b, a, b]), np.concatenate([a, b, b, a])

    def field(phases: Any) -> Any:
        cot, csc = 1 / jnp.tan(phases.ravel()), 1 / jnp.sin(phases.ravel())
        loads = 1j * system.impedance * jnp.concatenate([cot, cot, csc, csc])
        currents = _solve_with_loads(fixed, rows, columns, loads, _padded(z.z_feed, fixed.shape[1]))
        return radiation @ currents[:, -system.atoms :]

    return field


def wave_form(system: System, circuit: Circuit) -> Field:
    """A = Γ⁻¹ − S at our nodes, solved as one matrix."""
    network, (a, b) = circuit.network, _ports(system)
    fixed = -np.array(
        [
            block_diag(outer, *[gap] * (system.layers - 1), outer)
            for outer, gap in zip(network.outer_reflection, network.gap, strict=True)
        ]
    )
    rows, columns = np.concatenate([a, b]), np.concatenate([b, a])

    def field(phases: Any) -> Any:
        loads = jnp.tile(jnp.exp(-1j * phases.ravel()), 2)
        x = _solve_with_loads(fixed, rows, columns, loads, _padded(network.feed, fixed.shape[1]))
        return jnp.tensordot(circuit.weights, network.radiation @ x[:, -system.atoms :], 1)

    return field


def reduced_wave_form(system: System, circuit: Circuit) -> Field:
    """Our own two-layer elimination as well: the same matrices that we factorise."""
    network, atoms = circuit.network, system.atoms
    inverse = network.outer_inverse
    fed, radiation = inverse @ network.feed, network.radiation @ inverse

    def field(phases: Any) -> Any:
        reciprocal = jnp.exp(-1j * phases)
        constant = jax.lax.stop_gradient(reciprocal)
        first, last = (inverse * jnp.outer(d, d) for d in constant)
        nothing = jnp.zeros_like(first)
        matrix = jnp.block([[first, nothing], [nothing, last]]) - network.gap
        factors = jax.scipy.linalg.lu_factor(matrix)

        def times(x: Any) -> Any:
            faces = reciprocal[..., None] * x.reshape(len(x), 2, atoms, -1)
            outer = reciprocal[..., None] * (inverse[:, None] @ faces)
            return outer.reshape(x.shape) - network.gap @ x

        sources = jnp.concatenate([reciprocal[0, :, None] * fed, jnp.zeros_like(fed)], axis=1)
        x = jax.lax.custom_linear_solve(
            times, sources, lambda _, b: jax.scipy.linalg.lu_solve(factors, b), symmetric=True
        )
        return jnp.tensordot(
            circuit.weights, radiation @ (reciprocal[1, :, None] * x[:, atoms:]), 1
        )

    return field


def _rate(system: System, field: Field) -> Callable[..., Any]:
    """The uplink rate of two users at fixed powers, with a weight for each band."""
    widths = system.widths / 1e6

    def rate(phases: Any, receivers: Any, powers: Any, band_weights: Any) -> Any:
        links = jnp.sqrt(powers)[..., None] * (receivers @ field(phases))
        own = 1 + (links * links.conj()).real.sum(axis=-1)
        cross = (links[:, 0] * links[:, 1].conj()).sum(axis=-1)
        determinant = own.prod(axis=-1) - (cross * cross.conj()).real
        rates = widths * jnp.log2(determinant[:, None] / own).sum(axis=-1)
        return (band_weights[system.band_of_subcarrier] * rates).sum()

    return rate


def cascade_rate_and_gradient(
    system: System, circuit: Circuit, vectorised: bool
) -> Callable[..., Any]:
    """The cascade on one subcarrier, with no digital precoder."""
    network = circuit.network
    feed, identity = network.feed[0], np.eye(system.atoms, dtype=complex)[None]
    crossing, radiation = (onward(identity, b)[0] for b in (network.crossing, network.radiation))

    def rate(phases: Any, receivers: Any, powers: Any) -> Any:
        passed = jnp.exp(1j * phases)[..., None]
        wave = passed[0] * feed
        for layer in passed[1:]:
            wave = layer * (crossing @ wave)
        channel = receivers[0] @ (radiation @ wave)
        heard = (channel * channel.conj()).real * powers[0]
        total = 1 + heard.sum(axis=1)
        return system.widths[0] / 1e6 * jnp.log2(total / (total - jnp.diag(heard))).sum()

    return _over_samples(jax.value_and_grad(rate), vectorised)


def _over_samples(function: Callable[..., Any], vectorised: bool) -> Callable[..., Any]:
    if vectorised:
        return jax.jit(jax.vmap(function))
    return jax.jit(lambda *batch: jax.lax.map(lambda one: function(*one), batch))


def rate_and_gradient(system: System, field: Field, vectorised: bool) -> Callable[..., Any]:
    """(phases, receivers, powers), each with a sample axis → (rates, gradients)."""
    rate, ones = _rate(system, field), jnp.ones(len(system.bands))
    return _over_samples(lambda *one: jax.value_and_grad(rate)(*one, ones), vectorised)


def training_gradient(
    system: System, field: Field, parameters: dict[str, Any], vectorised: bool
) -> Callable[..., Any]:
    """One block of MBDU. P1's answers at its start and end are handed over, free of charge."""
    rate, ones = _rate(system, field), jnp.ones(len(system.bands))

    def final_rate(weights: Any, phases: Any, receivers: Any, first: Any, last: Any) -> Any:
        def stage(state: Any, w: Any) -> Any:
            ahead = state[0] + w["look_ahead"] * state[1]
            direction = jax.grad(rate)(ahead, receivers, first, w["band_steps"])
            velocity = w["momentum"] * state[1] + direction
            return (ahead + velocity, velocity), None

        (phases, _), _ = jax.lax.scan(stage, (phases, jnp.zeros_like(phases)), weights)
        return rate(phases, receivers, last, ones)

    def gradient(weights: Any, *one: Any) -> Any:
        return jax.grad(final_rate)(weights, *one)

    block = {name: values[0] for name, values in parameters.items()}
    return _over_samples(lambda *one: gradient(block, *one), vectorised)
