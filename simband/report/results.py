"""A stored sweep or solution for Python: its numbers, tables, verdicts and plots."""

import copy
import html
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from numbers import Real
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from simband.arrays import Array
from simband.errors import InputError, RunError, choices, warn
from simband.objective.measures import OWN
from simband.report.notes import remarks
from simband.report.statistics import Judgement, judge, summary
from simband.report.tables import (
    COSTS_HEADING,
    Table,
    cost_table,
    heading,
    html_table,
    measure_table,
    plain,
    point_table,
)
from simband.store.folder import read_stored
from simband.store.model_file import StoredModel
from simband.store.schema import OTHER_PLOTS, PLOTS_OF_ONE_POINT
from simband.store.solution_file import StoredSolution
from simband.store.sweep_file import SweepResult

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True)
class Summary:
    """Means, with the half-width and the ends of their 95% confidence intervals."""

    mean: Array
    margin: Array
    low: Array
    high: Array
    unit: str


class Results:
    """A stored sweep or solution. `load_results` and `sweep` return one.

    Printed, or as the last line of a notebook's cell, it shows its tables and verdicts.
    `results[name]` is a stored dataset, such as "rate", "user_rates" or "phases", or a measure,
    such as "worst-user" or your own. Its axes are [method, point, sample, ...] in a sweep and
    [sample, ...] in a solution, and rates are in Mbit/s.

    Attributes
    ----------
    path : Path
    methods, labels : tuple of str
        Each method's name, and its text in tables and figures.
    points : array [point]
        The varied values in base units, or the names of the cases. A solution has a single one.
    measures, plots : tuple of str
        The measures that its tables show, and the plots that `simband plot` draws.
    configuration : dict
        The resolved settings, before the changes of each method and point.

    Examples
    --------
    >>> small = {"system": {"rows": 2, "columns": 2}, "evaluation": {"channels": 3}}
    >>> mine = {"vary": "system.layers", "values": [1, 2], "methods": ["random"]}
    >>> results = simband.sweep({**small, "sweeps": {"mine": mine}}, workers=1)
    >>> results.methods, results["rate"].shape, results.summary("rate").unit
    (('random',), (1, 2, 3), 'Mbit/s')
    """

    def __init__(self, path: Path, stored: SweepResult) -> None:
        self.path = path
        self.methods = stored.methods
        self.labels = stored.labels
        self.points = stored.points.copy()
        self.measures = tuple(stored.measures)
        self.configuration = copy.deepcopy(stored.configuration)
        self._stored = stored
        self._arrays = {name: each.values for name, each in stored.datasets.items()}

    @property
    def plots(self) -> tuple[str, ...]:
        return tuple(self._solution_figures()) or self._stored.plots

    def keys(self) -> list[str]:
        """The names that `results[name]` takes."""
        datasets = [name.removeprefix(OWN) for name in self._arrays]
        return list(dict.fromkeys([*datasets, *self._computable()]))

    def __iter__(self) -> Iterator[str]:
        return iter(self.keys())

    def __contains__(self, name: str) -> bool:
        return name in self.keys() or name in self._arrays

    def __getitem__(self, name: str) -> Array:
        if str(name) in self._arrays:
            return self._arrays[name].copy()
        _check_known(name, self.keys(), "name")
        return self._stored.known_measures[name].of(self._arrays).copy()

    def summary(self, measure: str = "rate") -> Summary:
        """The means of a measure, as the tables show them.

        Returns
        -------
        Summary
            Its `mean`, `margin`, `low` and `high` are [method, point], or single numbers for a
            solution. They are in its `unit`, which for rates follows the sweep's `unit`. A channel
            that misses a required gain counts with a rate of 0.
        """
        _check_known(measure, self._computable(), "measure")
        mean, margin = summary(self._stored, measure)
        if isinstance(self._stored, StoredSolution):
            mean = mean[0, 0]
            margin = margin[0, 0]
        return Summary(mean, margin, mean - margin, mean + margin, self._stored.unit_of(measure))

    @property
    def verdicts(self) -> list[Judgement]:
        """For each of the sweep's claims, a record with the texts `claim`, `verdict` and `note`.

        A verdict is "holds", "holds at some points only", "not shown", "does not hold" or
        "not tested".
        """
        return [judge(self._stored, claim) for claim in self._stored.claims]

    def to_xarray(self) -> Any:
        """All datasets as an `xarray.Dataset`, with their axes and units. It needs xarray."""
        try:
            import xarray
        except ImportError:
            raise RunError("to_xarray needs xarray; run: pip install xarray") from None
        stored = self._stored
        variables = {name.removeprefix(OWN): each for name, each in stored.datasets.items()}
        dataset = xarray.Dataset(variables, stored.coordinates).copy(deep=True)
        for name in stored.measure_labels:  # without the unit, which xarray's plots add
            dataset[name].attrs["long_name"] = stored.known_measures[name].label
        return dataset

    def plot(
        self,
        name: str | None = None,
        ax: "Axes | Sequence[Axes] | None" = None,
        *,
        point: float | str | None = None,
        sample: int = 0,
        legend: str = "auto",
        bands: bool = True,
        maths: bool = False,
    ) -> Any:
        """Draw one plot with Matplotlib. No setting of Matplotlib's is changed.

        Parameters
        ----------
        name : str, optional
            Any measure or plot, whether or not the sweep lists it; for a solution also "phases",
            "power", "pattern" or "channel". By default it is the first of `plots`.
        ax : Axes or a list of them, optional
            Where to draw, in your own style. By default a new figure has the journal style. A plot
            of several panels takes one axes for each, or else divides the place of a single one.
        point : float or str, optional
            For "cdf", "user-cdf", "convergence", "learning" and "parameters": one of `points`, or
            its value on the axis. By default it is the last.
        sample : int
            The channel of a solution to draw.
        legend : str
            A place such as "upper left", or "none". By default it goes where there is room.
        bands : bool
            Whether to draw the confidence intervals.
        maths : bool
            Whether $P_T$ in the sweep's labels is maths.

        Returns
        -------
        Axes, or an array of them for several panels
        """
        from simband.report.figures.canvas import callers_canvas
        from simband.report.figures.sweeps import draw_sweep

        name = self.plots[0] if name is None else name
        of_solution = self._solution_figures(sample)
        _check_known(name, [*of_solution, *self._stored.known_measures, *OTHER_PLOTS], "plot")
        if point is not None and name not in PLOTS_OF_ONE_POINT:
            raise InputError(f"point: applies to {', '.join(PLOTS_OF_ONE_POINT)}; leave it out")
        if sample and name not in of_solution:
            raise InputError(f"sample: '{name}' shows all samples; leave it out")
        index = -1 if point is None else self._index_of(point)
        with callers_canvas(ax, bands, legend) as canvas:
            if name in of_solution:
                of_solution[name](canvas)
            else:
                shown = self._stored if maths else _with_literal_dollars(self._stored)
                draw_sweep(shown, name, index, self.path.parent, canvas)
        return canvas.axes[0] if len(canvas.axes) == 1 else np.array(canvas.axes)

    def __repr__(self) -> str:
        blocks = (each if isinstance(each, str) else plain(each) for each in self._blocks())
        return "\n\n".join(blocks)

    def _repr_html_(self) -> str:
        blocks = (
            f"<p>{html.escape(each)}</p>" if isinstance(each, str) else html_table(each)
            for each in self._blocks()
        )
        return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(blocks)}</div>'

    def _blocks(self) -> Iterator[str | Table]:
        stored = self._stored
        if isinstance(stored, StoredSolution):
            yield point_table(stored)
        else:
            for measure in self.measures:
                yield heading(stored, measure)
                yield measure_table(stored, measure)
            yield COSTS_HEADING
            yield cost_table(stored)
        yield from remarks(stored)
        yield from map(str, self.verdicts)

    def _solution_figures(self, sample: int = 0) -> dict[str, Any]:
        if not isinstance(self._stored, StoredSolution):
            return {}
        from simband.report.figures.solutions import solution_figures

        return solution_figures(self._stored, sample)

    def _computable(self) -> list[str]:
        measures = self._stored.known_measures
        return [name for name, each in measures.items() if each.array in self._arrays]

    def _index_of(self, point: float | str) -> int:
        labels = self._stored.point_labels
        text = _as_text(point)
        stored = list(map(_as_text, self._stored.points.tolist()))
        found = {names.index(text) for names in (labels, stored) if text in names}
        if len(found) > 1:  # as 10 is, among 10 dBm and 40 dBm
            if isinstance(point, str):
                return labels.index(text)
            warn(
                f"point: {text} is taken in {self._stored.unit}; give '{text}' for the axis's value"
            )
            return stored.index(text)
        if not found:
            raise InputError(f"point: {text} is not in the sweep; use one of: {', '.join(labels)}")
        return found.pop()


def load_results(path: str | Path) -> Results:
    """Open a sweep or a solution of any format. It never runs code.

    Parameters
    ----------
    path : str or Path
        A file from `simband sweep` or `simband solve`, such as "results/T_vs_rate.h5".

    Returns
    -------
    Results

    Examples
    --------
    >>> small = {"system": {"rows": 2, "columns": 2}, "evaluation": {"channels": 3}}
    >>> mine = {"vary": "system.layers", "values": [1, 2], "methods": ["random"]}
    >>> _ = simband.sweep({**small, "sweeps": {"mine": mine}}, workers=1)
    >>> simband.load_results("results/mine.h5").points.tolist()
    [1, 2]
    """
    path = Path(path).absolute()  # its models are read later, perhaps from another folder
    if path.is_dir():
        raise InputError(f"{path}: is a folder; name one of its .h5 files")
    stored = read_stored(path)
    if isinstance(stored, StoredModel):
        raise InputError(f"{path}: holds a model; open it with simband.load_model")
    return Results(path, stored)


def _as_text(point: object) -> str:
    return f"{point:g}" if isinstance(point, Real) else str(point)


def _check_known(name: str, known: Sequence[str], what: str) -> None:
    if name not in known:
        raise InputError(f"the {what} '{name}' is unknown here; {choices(str(name), known)}")


def _with_literal_dollars(sweep: SweepResult) -> SweepResult:
    """Maths stays switched on in a caller's axes, so that their own labels can use it."""

    def literal(text: str) -> str:
        return text.replace("$", r"\$")

    return replace(
        sweep,
        axis=literal(sweep.axis),
        labels=tuple(map(literal, sweep.labels)),
        points=sweep.points if sweep.has_numeric_points else np.vectorize(literal)(sweep.points),
        score_label=literal(sweep.score_label),
        score_unit=literal(sweep.score_unit),
        measure_labels={name: literal(text) for name, text in sweep.measure_labels.items()},
    )
