"""The backward pass of a user's rule: autograd's for the rule, joined to ours for the stack.

Each channel's gradient is clipped on its own. So a stage is traced once for each sample, on the
points that the forward pass left, and one Hessian product then serves the whole batch. Only one
stage's trace is held at a time.
"""

from collections.abc import Callable, Sequence
from numbers import Number
from typing import Any

import numpy as np

from simband.arrays import Array
from simband.autodiff import check_derivative, is_real_or_complex, plain, pullback, tracing
from simband.errors import NoDerivative
from simband.mistakes import mistake, running
from simband.objective.point import Point, PointVariables
from simband.solvers.memory import Path, copied, leaves, mapped
from simband.solvers.trials import SamplePoint
from simband.solvers.unfolded import Derivatives, Memory, Rule, Stage

_SAME_PHASES = 1e-4  # rad. A batch and a single sample may round differently
_VARIABLES = PointVariables._fields


class Gradients:
    """The bands' gradients [sample, band, layer, atom] at some phases, without the stack."""

    def __init__(self, band_gradients: Array) -> None:
        self.band_gradients = band_gradients

    gradient = SamplePoint.gradient

    def release(self) -> None:
        """There is nothing to free."""


class RulePoint(SamplePoint):
    """What training differentiates comes from `variable(name)`, and the rest is constant."""

    def __init__(self, point: Point, samples: slice, variable: Callable[[str], Any]) -> None:
        super().__init__(point, samples)
        self._variable = variable

    def __getattr__(self, name: str) -> Any:
        return self._variable(name) if name in _VARIABLES else super().__getattr__(name)

    def hessian_product(self, direction: Any, band_weights: Any = None) -> Array:
        return super().hessian_product(plain(direction), plain(band_weights))


class Tracer:
    """It stands in for the `backward` that the paper's solvers have by hand."""

    def __init__(self, rule: Rule) -> None:
        self._update = rule
        self._sample_axes: dict[tuple[Path, Any], int | None] = {}  # by an array's path and shape

    def note_axes(self, stage: Stage) -> None:
        """Find the sample axis of any new array in the memory, by running one sample alone."""
        shapes = {path: np.shape(x) for path, x in leaves(stage.new_memory).items()}
        if self._sample_axes.keys() >= set(shapes.items()):
            return
        alone = leaves(_run_alone(self._update, stage, 0, self._memory_of(stage, 0))[1])
        for values in alone.values():
            if not isinstance(values, np.ndarray | np.generic | Number | str | None):
                problem = f"keeps a {type(values).__name__} in its memory, which hides its arrays"
                raise mistake(self._update, problem, kind=NoDerivative)
        for path, shape in shapes.items():
            sizes = enumerate(zip(shape, np.shape(alone.get(path, 0)), strict=False))
            axes = (axis for axis, (whole, one) in sizes if whole != one)
            self._sample_axes[path, shape] = next(axes, None)

    def check(self, stage: Stage) -> None:
        """Raise `NoDerivative` if autograd's derivative of this one stage is wrong."""
        step = _SampleStep(self._update, stage, 0, self._memory_of(stage, 0))
        check_derivative(self._update, step, step.arguments)

    def backward(
        self, stage: Stage, grad_out: Derivatives, hessian_scale: float, is_first: bool
    ) -> Derivatives:
        """As `PaperSolver.backward`. The derivatives by the memory go by their arrays' paths."""
        samples = range(len(stage.phases))
        steps = [_SampleStep(self._update, stage, i, self._memory_of(stage, i)) for i in samples]
        grad_asked = np.zeros((len(stage.evaluations), *stage.phases.shape))
        grad_phases = np.zeros_like(stage.phases)

        def pulled_back() -> dict[Any, Array]:
            by_sample = [step.backward(grad_out, grad_asked) for step in steps]
            return {key: np.array([x[key] for x in by_sample]) for key in by_sample[0]}

        with tracing(self._update):
            for step in steps:
                step.trace()
            found = pulled_back()
            # The phases of a later point may depend on an earlier point, so the last comes first.
            for index, (_, point) in reversed(list(enumerate(stage.evaluations))):
                grad_variables = PointVariables(*(found[name, index][:, 0] for name in _VARIABLES))
                if not all(index in step.at_given_phases for step in steps):
                    grad_asked[index] = point.pullback(grad_variables, hessian_scale)
                    found = pulled_back()
                elif not is_first:
                    grad_phases += point.pullback(grad_variables, hessian_scale)
        grad_memory = {path: x for (kind, path), x in found.items() if kind == "memory"}
        grad_parameters = {name: found["parameter", name] for name in stage.parameters}
        return Derivatives(grad_phases + found["phases", None][:, 0], grad_memory, grad_parameters)

    def _memory_of(self, stage: Stage, sample: int) -> Memory:
        def own(path: Path, values: Any) -> Any:
            if (axis := self._sample_axes[path, np.shape(values)]) is not None:
                values = np.split(values, len(stage.phases), axis)[sample]
            return copied(values)

        return mapped(own, stage.memory)


class _SampleStep:
    """One sample's stage as a function of plain arrays, among which are the values of its points.

    Its outputs are the phases at which it asks for points, the new phases, and the new memory.
    """

    def __init__(self, update: Callable[..., Any], stage: Stage, sample: int, memory: Memory):
        self._update = update
        self._stage = stage
        self._sample = sample
        self._one = slice(sample, sample + 1)
        self._memory = memory
        inputs: dict[tuple[str, Any], Any] = {("phases", None): stage.phases[self._one]}
        for path, values in leaves(memory).items():
            if is_real_or_complex(values):
                inputs["memory", path] = values
        inputs |= {("parameter", name): values for name, values in stage.parameters.items()}
        for index, (_, point) in enumerate(stage.evaluations):
            inputs |= {(name, index): getattr(point, name)[self._one] for name in _VARIABLES}
        self._keys = list(inputs)
        self.arguments = list(inputs.values())
        self._paths = [p for p, x in leaves(stage.new_memory).items() if is_real_or_complex(x)]
        self.at_given_phases: set[int] = set()  # the points that it asks for before any step

    def __call__(self, *arguments: Any) -> list[Any]:
        """The stage as a pure function: the phases that it asks for, its new ones, its memory."""
        inputs = dict(zip(self._keys, arguments, strict=True))
        given = inputs["phases", None]
        asked: list[Any] = []

        def at(phases: Any) -> RulePoint:
            index = len(asked)
            asked.append(phases.copy())
            if phases is given:
                self.at_given_phases.add(index)
            point = self._stage.evaluations[index][1]
            return RulePoint(point, self._one, lambda name: inputs[name, index])

        memory = mapped(lambda path, x: inputs.get(("memory", path), copied(x)), self._memory)
        parameters = {name: inputs["parameter", name] for name in self._stage.parameters}
        phases, memory = self._update(given, memory, parameters, at)
        asked += [0.0] * (len(self._stage.evaluations) - len(asked))
        return [*asked, phases, *map(leaves(memory).__getitem__, self._paths)]

    def trace(self) -> None:
        self._pullback, self._outputs = pullback(self, self.arguments)
        phases = self._outputs[len(self._stage.evaluations)]
        expected = self._stage.new_phases[self._one]
        if phases.dtype.kind != "f" or not np.abs(phases - expected).max() <= _SAME_PHASES:
            problem = "hides traced values in a plain array; import autograd.numpy as np"
            raise mistake(self._update, problem, kind=NoDerivative)

    def backward(self, grad_out: Derivatives, grad_asked: Array) -> dict[Any, Any]:
        """The derivative by each input, from the batch's derivatives by the outputs."""
        grad_outputs = [*grad_asked[:, self._one], grad_out.phases[self._one]]
        for path, values in zip(self._paths, self._outputs[len(grad_outputs) :], strict=True):
            is_used = path in grad_out.memory
            grad_outputs.append(grad_out.memory[path][self._sample] if is_used else 0 * values)
        return dict(zip(self._keys, self._pullback(grad_outputs), strict=True))


def check_samples_apart(rule: Rule, stages: Sequence[Stage]) -> None:
    """Raise `RunError` unless each sample alone takes the steps that it took in this batch."""
    for sample in range(len(stages[0].phases)):
        memory: Memory = {}
        for stage in stages:
            phases, memory = _run_alone(rule, stage, sample, stage.memory and memory)
            if not np.abs(phases - stage.new_phases[sample]).max() <= _SAME_PHASES:
                raise mistake(
                    rule,
                    "gives a channel other phases alone than in a batch; give each mean or sum "
                    "its axis, so that the samples stay apart, and draw no random numbers",
                )


def _run_alone(update: Callable[..., Any], stage: Stage, sample: int, memory: Memory) -> Any:
    one = slice(sample, sample + 1)
    points = (SamplePoint(point, one) for _, point in stage.evaluations)
    given = copied((stage.phases[one], memory, dict(stage.parameters)))
    with running(update), np.errstate(all="ignore"):
        return update(*given, lambda _: next(points))
