"""The backward pass of a user's rule: autograd's for the rule, joined to ours for the stack.

Each channel's gradient is clipped on its own. So a stage is traced once for each sample, on the
points that the forward pass left, and one Hessian product then serves the whole batch. Only one
stage's trace is held at a time.
"""

from collections.abc import Callable, Iterator, Sequence
from functools import cached_property, partial
from typing import Any

import numpy as np

from simband.arrays import Array
from simband.autodiff import mistake, running, tracing
from simband.objective.point import Point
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


class RulePoint(Gradients):
    """What `at` gives while a rule is differentiated: `variable(name)`, and `point`'s constants."""

    def __init__(self, variable: Callable[[str], Any], point: Point, samples: slice) -> None:
        self._variable = variable
        self._point = point
        self._samples = samples

    def __getattr__(self, name: str) -> Any:
        if name in ("rate", "value", "band_gradients", "band_phasors"):
            return self._variable(name)
        values = getattr(self._point, name)
        return values[self._samples] if len(values) > 1 else values

    def hessian_product(self, direction: Any, band_weights: Any = None) -> Array:
        from autograd.tracer import getval

        turn = np.broadcast_to(getval(direction), self._point.gradient().shape)
        return self._point.hessian_product(turn, getval(band_weights))[self._samples]


class Tracer:
    """It stands in for the `backward` that the paper's solvers have by hand."""

    def __init__(self, solver: UnfoldedSolver) -> None:
        self._solver = solver
        self._sample_axes: dict[str, int | None] = {}  # of each array in the memory

    def note_axes(self, stage: Stage) -> None:
        """Find the sample axis of any new entry of the memory, by running one sample alone."""
        if stage.new_memory.keys() <= self._sample_axes.keys():
            return

        def first_of(point: Point, _: Array) -> RulePoint:
            return RulePoint(lambda name: getattr(point, name)[:1], point, slice(1))

        at = _in_turn(partial(first_of, point) for _, point in stage.evaluations)
        parameters = {name: np.copy(values) for name, values in stage.parameters.items()}
        with running(self._solver.update):
            _, alone = self._solver.update(
                stage.phases[:1].copy(), self._memory_of(stage, 0), parameters, at
            )
        for name, values in stage.new_memory.items():
            sizes = zip(np.shape(values), np.shape(alone.get(name, 0)), strict=False)
            axes = (axis for axis, (whole, one) in enumerate(sizes) if whole != one)
            self._sample_axes[name] = next(axes, None)

    def backward(
        self, stage: Stage, later: Derivatives, hessian_scale: float, is_first: bool
    ) -> Derivatives:
        samples = len(stage.phases)
        found = Derivatives(np.zeros_like(stage.phases), {}, {})
        with tracing(self._solver.update) as autograd, autograd.tracer.trace_stack.new_trace() as n:
            graph = _Graph(autograd, n, samples)
            joints = [_Joint(graph, point, hessian_scale) for _, point in stage.evaluations]
            outputs = []
            for sample in range(samples):
                one = slice(sample, sample + 1)
                given = graph.variable(stage.phases[one], partial(found.phases.__setitem__, one))
                if is_first:  # nothing needs the derivative by them, which saves a Hessian product
                    graph.constants.append(graph.node_of(given))
                phases, memory = self._solver.update(
                    given,
                    graph.inputs(self._memory_of(stage, sample), found.memory, sample),
                    graph.inputs(stage.parameters, found.parameters, sample),
                    _in_turn(partial(joint.point, sample) for joint in joints),
                )
                self._check_same(autograd.tracer.getval(phases), stage.new_phases[sample])
                outputs.append((phases, later.phases[one]))
                for name in later.memory.keys() & memory.keys():
                    outputs.append((memory[name], later.memory[name][sample]))
            graph.run_backward(outputs)
        for joint in joints:
            joint.node.parents = joint.node.vjp = None  # a cycle, which would keep the trace alive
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
            raise mistake(self._solver.update, f"hides traced values in a plain array; {fix}")
        if not np.abs(alone - in_batch).max() <= _SAME_PHASES:
            raise mistake(
                self._solver.update,
                "gives a channel other phases alone than in a batch; give each mean or sum its "
                "axis, so that the samples stay apart, and draw no random numbers",
            )


def _in_turn(answers: Iterator[Callable[[Any], RulePoint]]) -> Any:
    """An `at` that gives each call to the next of these."""
    return lambda phases: next(answers)(phases)


class _Graph:
    """One stage's trace. Its ends, and its joints with our derivatives, are nodes made by hand."""

    def __init__(self, autograd: Any, trace: int, samples: int) -> None:
        self._autograd = autograd
        self._trace = trace
        self.samples = samples
        self.constants: list[Any] = []  # nodes whose derivative nobody needs

    def node(self, parents: Sequence[Any], backward: Callable[[Any], Sequence[Any]]) -> Any:
        """`backward` turns the derivative by this node into one for each of its parents."""
        node = self._autograd.core.VJPNode.new_root()
        node.parents = parents
        node.vjp = backward
        return node

    def node_of(self, value: Any) -> Any:
        return value._node if self._autograd.tracer.isbox(value) else None

    def variable(self, value: Any, backward: Callable[[Any], Any], *parents: Any) -> Any:
        """`value`, traced. If `backward` returns nothing, the `parents` just wait for it."""
        node = self.node(parents, lambda by_it: backward(by_it) or [0.0] * len(parents))
        return self._autograd.tracer.new_box(value, self._trace, node)

    def inputs(self, values: Any, derivatives: Any, sample: int) -> dict[str, Any]:
        """The values by name, traced. Their derivatives go into arrays [sample, ...] by name."""

        def collect(name: str, derivative: Any) -> None:
            if name not in derivatives:
                shape = (self.samples, *np.shape(values[name]))
                derivatives[name] = np.zeros(shape, np.result_type(values[name], float))
            is_real = derivatives[name].dtype.kind == "f"
            derivatives[name][sample] = np.real(derivative) if is_real else derivative

        traceable = self._autograd.numpy.numpy_boxes.ArrayBox
        return {
            name: self.variable(value, partial(collect, name))
            if traceable.type_mappings.get(type(value)) is traceable
            and np.result_type(value).kind in "fc"
            else value
            for name, value in values.items()
        }

    def run_backward(self, outputs: list[tuple[Any, Array]]) -> None:
        """From each output with its derivative."""
        traced = [(self.node_of(x), derivative) for x, derivative in outputs if self.node_of(x)]
        end = self.node([node for node, _ in traced], lambda _: [each for _, each in traced])
        self._autograd.core.backward_pass(0.0, end)


class _Joint:
    """One call of `at`, for all samples: from derivatives by the point to those by its phases."""

    def __init__(self, graph: _Graph, point: Point, hessian_scale: float) -> None:
        self._graph = graph
        self._point = point
        self._hessian_scale = hessian_scale
        self.node = graph.node([], self._backward)
        self._traced_samples: list[int] = []  # those whose phases depend on anything traced
        self._by_value = np.zeros(graph.samples)

    @cached_property
    def _direction(self) -> Array:
        """That of `Point.phasor_pullback`."""
        return np.zeros(self._point.band_phasors.shape, complex)

    def point(self, sample: int, phases: Any) -> RulePoint:
        node = self._graph.node_of(phases)
        if node and node not in self._graph.constants:
            self.node.parents.append(node)
            self._traced_samples.append(sample)
        one = slice(sample, sample + 1)

        def variable(name: str) -> Any:
            values = getattr(self._point, name)[one]
            return self._graph.variable(values, partial(self._collect, name, one), self.node)

        def gradient(band_weights: Any = None) -> Any:
            """As `Gradients.gradient`, but as one node where it can be, which is much quicker."""
            by_band = self._point.band_gradients[one]
            weights = np.ones(by_band.shape[1]) if band_weights is None else band_weights
            if getattr(weights, "shape", None) != by_band.shape[1:2]:
                return Gradients(variable("band_gradients")).gradient(weights)
            parents = [self.node, *filter(None, [self._graph.node_of(weights)])]
            values = getattr(weights, "_value", weights)[:, None, None]

            def backward(derivative: Array) -> list[Any]:
                self._direction[one] += values * derivative.real
                return [0.0, inner(by_band[0], derivative.real)]

            return self._graph.variable((values * by_band).sum(axis=1), backward, *parents)

        point = RulePoint(variable, self._point, one)
        vars(point)["gradient"] = gradient
        return point

    def _collect(self, name: str, sample: slice, derivative: Array) -> None:
        if name in ("rate", "value"):
            self._by_value[sample] += np.real(derivative)
        elif name == "band_gradients":
            self._direction[sample] += np.real(derivative)
        else:  # autograd's derivative g by a complex q stands for Re Σ g·dq
            self._direction[sample] -= 1j * derivative

    def _backward(self, _: float) -> list[Array]:
        if not self._traced_samples:
            return []
        by_phases = np.zeros_like(self._direction[:, 0].real)
        if self._by_value.any():
            by_phases += self._by_value[:, None, None] * self._point.gradient()
        if self._direction.any():
            by_phases += self._hessian_scale * self._point.phasor_pullback(self._direction)
        return [by_phases[sample : sample + 1] for sample in self._traced_samples]
