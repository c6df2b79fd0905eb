"""The backward pass of a user's rule: autograd's for the rule, joined to ours for the stack.

Each channel's gradient is clipped on its own. So a stage is traced once for each sample, on the
points that the forward pass left, and one Hessian product then serves the whole batch. Only one
stage's trace is held at a time.
"""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np

from simband.arrays import Array
from simband.autodiff import load_autograd, mistake, running, tracing
from simband.errors import NoDerivative
from simband.objective.point import Point
from simband.solvers.trials import SamplePoint
from simband.solvers.unfolded import Derivatives, Memory, Stage, UnfoldedSolver, inner

_SAME_PHASES = 1e-4  # rad. A batch and a single sample may round differently


class Gradients:
    """The bands' gradients [sample, band, layer, atom] at some phases, without the stack."""

    def __init__(self, band_gradients: Array) -> None:
        self.band_gradients = band_gradients

    def gradient(self, band_weights: Any = None) -> Array:
        if band_weights is None:
            return self.band_gradients.sum(axis=-3)
        weights = band_weights if hasattr(band_weights, "shape") else np.asarray(band_weights)
        return (self.band_gradients * weights[..., None, None]).sum(axis=-3)

    def release(self) -> None:
        """There is nothing to free."""


class RulePoint(SamplePoint):
    """What training differentiates comes from `variable(name)`, and the rest is constant."""

    def __init__(self, point: Point, samples: slice, variable: Callable[[str], Any]) -> None:
        super().__init__(point, samples)
        self._variable = variable

    def __getattr__(self, name: str) -> Any:
        if name in ("rate", "value", "band_gradients", "band_phasors"):
            return self._variable(name)
        return super().__getattr__(name)

    def hessian_product(self, direction: Any, band_weights: Any = None) -> Array:
        return super().hessian_product(_plain(direction), _plain(band_weights))


class Tracer:
    """It stands in for the `backward` that the paper's solvers have by hand."""

    def __init__(self, solver: UnfoldedSolver) -> None:
        self._solver = solver
        self._sample_axes: dict[str, int | None] = {}  # of each array in the memory

    def note_axes(self, stage: Stage) -> None:
        """Find the sample axis of any new entry of the memory, by running one sample alone."""
        if stage.new_memory.keys() <= self._sample_axes.keys():
            return
        points: Any = (SamplePoint(point, slice(1)) for _, point in stage.evaluations)
        parameters = {name: np.copy(values) for name, values in stage.parameters.items()}
        with running(self._solver.update):
            _, alone = self._solver.update(
                stage.phases[:1].copy(),
                self._memory_of(stage, 0),
                parameters,
                lambda _: next(points),
            )
        for name, values in stage.new_memory.items():
            sizes = zip(np.shape(values), np.shape(alone.get(name, 0)), strict=False)
            axes = (axis for axis, (whole, one) in enumerate(sizes) if whole != one)
            self._sample_axes[name] = next(axes, None)

    def backward(
        self, stage: Stage, later: Derivatives, hessian_scale: float, is_first: bool
    ) -> Derivatives:
        found = Derivatives(np.zeros_like(stage.phases), {}, {})
        with tracing(self._solver.update) as autograd, autograd.tracer.trace_stack.new_trace() as n:
            graph = _Graph(n, len(stage.phases))
            joints = [_Joint(graph, point, hessian_scale) for _, point in stage.evaluations]
            for sample in range(graph.samples):
                one = slice(sample, sample + 1)
                given = graph.variable(stage.phases[one], partial(found.phases.__setitem__, one))
                # If nothing needs the derivative by the given phases, a Hessian product is saved.
                at = partial(_next_point, iter(joints), one, given if is_first else None)
                memory = graph.inputs(self._memory_of(stage, sample), found.memory, sample)
                parameters = graph.inputs(stage.parameters, found.parameters, sample)
                phases, memory = self._solver.update(given, memory, parameters, at)
                self._check_same(_plain(phases), stage.new_phases[sample])
                graph.add_output(phases, later.phases[one])
                for name in later.memory.keys() & memory.keys():
                    graph.add_output(memory[name], later.memory[name][sample])
            autograd.core.backward_pass(0.0, graph.end)
        for node in graph.end, *(joint.node for joint in joints):
            node.parents = node.vjp = None  # cycles, which would keep the trace alive
        return found

    def _memory_of(self, stage: Stage, sample: int) -> Memory:
        memory = {}
        for name, values in stage.memory.items():
            if (axis := self._sample_axes[name]) is not None:
                values = np.split(np.asarray(values), len(stage.phases), axis)[sample]
            memory[name] = values.copy() if isinstance(values, np.ndarray) else values
        return memory

    def _check_same(self, alone: Array, in_batch: Array) -> None:
        if alone.dtype.kind != "f":
            fix = "import autograd.numpy as np"
            problem = f"hides traced values in a plain array; {fix}"
            raise mistake(self._solver.update, problem, kind=NoDerivative)
        if not np.abs(alone - in_batch).max() <= _SAME_PHASES:
            raise mistake(
                self._solver.update,
                "gives a channel other phases alone than in a batch; give each mean or sum its "
                "axis, so that the samples stay apart, and draw no random numbers",
            )


def _plain(value: Any) -> Any:
    return load_autograd().tracer.getval(value)


def _nodes(value: Any) -> list[Any]:
    """Its node in the trace, if it has one."""
    return [value._node] if load_autograd().tracer.isbox(value) else []


def _new_node(parents: list[Any], backward: Callable[[Any], Any]) -> Any:
    """`backward` turns the derivative by this node into one for each of its parents."""
    node = load_autograd().core.VJPNode.new_root()
    node.parents = parents
    node.vjp = backward
    return node


class _Graph:
    """One stage's trace. Its ends, and its joints with our derivatives, are nodes made by hand."""

    def __init__(self, trace: int, samples: int) -> None:
        self._trace = trace
        self.samples = samples
        by_outputs: list[Array] = []
        self._by_outputs = by_outputs
        self.end = _new_node([], lambda _: by_outputs)

    def add_output(self, value: Any, derivative: Array) -> None:
        for node in _nodes(value):
            self.end.parents.append(node)
            self._by_outputs.append(derivative)

    def variable(self, value: Any, backward: Callable[[Any], Any], *parents: Any) -> Any:
        """`value`, traced. If `backward` returns nothing, the `parents` just wait for it."""
        node = _new_node([*parents], lambda by_it: backward(by_it) or [0.0] * len(parents))
        return load_autograd().tracer.new_box(value, self._trace, node)

    def inputs(self, values: Any, derivatives: Any, sample: int) -> dict[str, Any]:
        """The values by name, traced. Their derivatives go into arrays [sample, ...] by name."""

        def collect(name: str, derivative: Any) -> None:
            if name not in derivatives:
                shape = (self.samples, *np.shape(values[name]))
                derivatives[name] = np.zeros(shape, np.result_type(values[name], float))
            is_real = derivatives[name].dtype.kind == "f"
            derivatives[name][sample] = np.real(derivative) if is_real else derivative

        traced = dict(values)
        for name, value in values.items():
            is_numeric = isinstance(value, np.ndarray | np.number | float | complex)
            if is_numeric and np.result_type(value).kind in "fc":
                traced[name] = self.variable(value, partial(collect, name))
        return traced


class _Joint:
    """One call of `at`, for all samples: from derivatives by the point to those by its phases."""

    def __init__(self, graph: _Graph, point: Point, hessian_scale: float) -> None:
        self.graph = graph
        self.point = point
        self.node = _new_node([], self._backward)
        self.samples: list[slice] = []  # those of the node's parents
        self.by_value = np.zeros(graph.samples)
        self.direction = np.zeros(point.band_phasors.shape, complex)  # for `phasor_pullback`
        self._hessian_scale = hessian_scale

    def _backward(self, _: float) -> list[Array]:
        by_phases = np.zeros_like(self.direction[:, 0].real)
        if self.samples and self.by_value.any():
            by_phases += self.by_value[:, None, None] * self.point.gradient()
        if self.samples and self.direction.any():
            by_phases += self._hessian_scale * self.point.phasor_pullback(self.direction)
        return [by_phases[sample] for sample in self.samples]


class _TracedPoint(RulePoint):
    """One sample of a joint, to which it hands the derivatives by its values."""

    def __init__(self, joint: _Joint, sample: slice) -> None:
        super().__init__(joint.point, sample, partial(_traced_value, joint, sample))
        self._joint = joint

    def gradient(self, band_weights: Any = None) -> Any:
        """As one node where it can be, which is much quicker."""
        joint = self._joint
        by_band = joint.point.band_gradients[self._samples]
        weights = np.ones(by_band.shape[1]) if band_weights is None else band_weights
        if getattr(weights, "shape", None) != by_band.shape[1:2]:
            return super().gradient(weights)
        factors = _plain(weights)[:, None, None]

        def backward(derivative: Array) -> list[Any]:
            joint.direction[self._samples] += factors * derivative.real
            return [0.0, inner(by_band[0], derivative.real)]

        mixed = (factors * by_band).sum(axis=1)
        return joint.graph.variable(mixed, backward, joint.node, *_nodes(weights))


def _traced_value(joint: _Joint, sample: slice, name: str) -> Any:
    def collect(derivative: Array) -> None:
        if name in ("rate", "value"):
            joint.by_value[sample] += np.real(derivative)
        elif name == "band_gradients":
            joint.direction[sample] += np.real(derivative)
        else:  # autograd's derivative g by a complex q stands for Re Σ g·dq
            joint.direction[sample] -= 1j * derivative

    return joint.graph.variable(getattr(joint.point, name)[sample], collect, joint.node)


def _next_point(joints: Iterator[_Joint], sample: slice, constant: Any, phases: Any) -> Any:
    """`at` during a trace. The forward pass has solved the stack at these phases already."""
    joint = next(joints)
    for node in _nodes(None if phases is constant else phases):
        joint.node.parents.append(node)
        joint.samples.append(sample)
    return _TracedPoint(joint, sample)
