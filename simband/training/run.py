"""One training under way: its channels, its coordinates, its record, and the best model so far."""

from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np

from simband.arrays import Array
from simband.errors import NotFinite
from simband.goals import goal_for
from simband.objective.measures import MEASURES
from simband.solvers.solve import solve_recording
from simband.solvers.staged import StagedSolver
from simband.system import System
from simband.training.channel_sets import Batch, ChannelSets
from simband.training.recipe import Training

_JUDGEMENTS = 10  # in a whole training. One costs about as much as two epochs
_CLEAR = 2.5  # standard errors
_LEAST_PATIENCE = 10  # epochs


class TrainingRun:
    """What all trainers share.

    Attributes
    ----------
    solver : StagedSolver
        The model to go on from: the best on the validation channels if `training.keeps_best`, and
        else the latest that runs.
    scores, first_scores : array [sample]
        The goal's value on each validation channel, for that model and for the first one.
    steps : list of str
        What has been done, in words.
    """

    def __init__(
        self,
        system: System,
        solver: StagedSolver,
        training: Training,
        channels: ChannelSets,
        generator: np.random.Generator,
        on_epoch: Callable[[float], None],
    ) -> None:
        self.system = system
        self.solver = self.first_solver = solver
        self.training = training
        self.generator = generator
        self.steps: list[str] = []
        self.skipped = 0
        self.validation_curve: list[float] = []
        self._channels = channels
        self._on_epoch = on_epoch
        self._last_channels = next(channels.epochs)
        self._whole = Batch.of(system, solver, self._last_channels)
        self.probe = self._whole[:2]
        # Start phases that come with the channels win over the prepared ones.
        self.starts_prepared = solver.starts_prepared and self._last_channels.phases is None
        self.scores = self.first_scores = self._scores_of(solver)
        self.best_epoch = 0
        self.has_fallen = False  # whether the last epoch's model was judged, and was clearly worse

    @property
    def epoch(self) -> int:
        """The number of finished epochs."""
        return len(self.validation_curve)

    @property
    def has_stalled(self) -> bool:
        """Whether half of all epochs have passed without a better model."""
        patience = max(_LEAST_PATIENCE, self.training.epochs // 2)
        return self.training.keeps_best and self.epoch - self.best_epoch >= patience

    def batches(self, size: int) -> list[Batch]:
        """The next epoch's channels in a random order, `size` at a time."""
        if self.epoch and (channels := next(self._channels.epochs)) is not self._last_channels:
            self._last_channels = channels
            self._whole = Batch.of(self.system, self.solver, channels)
        batch = self._whole[self.generator.permutation(len(self._whole))]
        if self.starts_prepared and (start := self.solver.prepared_start):  # it may be learned
            batch = replace(batch, starts=np.repeat([start.phases], len(batch), axis=0))
        return batch.pieces(size)

    def solver_with(self, parameters: Mapping[str, Array]) -> StagedSolver:
        return replace(self.solver, parameters={**self.solver.parameters, **parameters})

    def end_epoch(self, solver: StagedSolver, values: list[float], is_last: bool) -> None:
        """Record the training channels' `values`, and from time to time judge the `solver`."""
        self.validation_curve.append(np.nan)
        self.has_fallen = False
        interval = max(1, self.training.epochs // _JUDGEMENTS)
        if is_last or (self.training.keeps_best and self.epoch % interval == 0):
            self.judge(solver)
        self._on_epoch(float(np.mean(values)) if values else np.nan)

    def judge(self, solver: StagedSolver) -> None:
        """Keep the `solver` if it is the best so far."""
        try:
            scores = self._scores_of(solver)
        except NotFinite:
            return
        if self.epoch:
            factor = goal_for(self.system, solver.search_settings.goal).factor
            self.validation_curve[-1] = factor * scores.mean()
        gains = scores - self.scores
        self.has_fallen = gains.mean() < -_CLEAR * gains.std() / np.sqrt(len(gains))
        if gains.mean() > 0 or not self.training.keeps_best:
            self.solver = solver
            self.scores = scores
            self.best_epoch = self.epoch

    def note_step(self, method: str, first_epoch: int) -> None:
        """That the `method` has trained since that epoch."""
        epochs = self.epoch - first_epoch
        self.steps.append(f"{method} for {epochs} epoch{'s' * (epochs != 1)}")

    def summary(self) -> str:
        """Two sentences: what was done, and what came of it."""
        kept = "The last model is kept"
        if self.training.keeps_best:
            kept = f"The model after epoch {self.best_epoch} is the best, and is kept"
        channels = "validation" if self._channels.are_apart else "training"
        return (
            f"Trained by {', then '.join(self.steps) or 'no step'}. "
            f"{kept}: on {len(self.scores)} {channels} channels, its mean value is "
            f"{self.scores.mean():.4g}, against {self.first_scores.mean():.4g} at the start."
        )

    def _scores_of(self, solver: StagedSolver) -> Array:
        """As a test would report them."""
        solution = solve_recording(self.system, solver, self._channels.validation, None)
        arrays = {name: values for name, values in vars(solution).items() if values is not None}
        return MEASURES["score"].of(arrays)
