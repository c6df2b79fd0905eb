"""What nobody typed is settled once for a sweep, so that all of its methods run alike."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass

from simband.config.setup import Setup
from simband.settings import values_of
from simband.store.model_file import StoredModel
from simband.training.train import training_method

Index = tuple[int, int]  # of a method and a point

_BUDGET = ("stages", "outer")
_SHARED = (*_BUDGET, "precoding", "goal", "rounding", "design_model", "design_cell")


@dataclass(frozen=True)
class Draft:
    """A method at a point, before it is matched with the others."""

    asked: Setup  # by the configuration
    own: Setup  # the same, but a stored model has its own value in each key that is not typed
    typed: frozenset[str]  # the keys of `solver` that the user or the sweep has set
    stored: StoredModel | None = None

    @property
    def searches(self) -> bool:
        return self.own.system.has_phases and self.own.method.load().searches_phases


def all_start_at_random(drafts: Mapping[Index, Draft]) -> bool:
    """Whether `start: auto` means random phases, as it does unless all methods prefer prepared."""
    with_sim = {index: draft for index, draft in drafts.items() if draft.own.system.has_phases}
    points = {point for (_, point), draft in with_sim.items() if draft.asked.solver.start == "auto"}
    voters = (draft for (_, point), draft in with_sim.items() if point in points)
    return not all(draft.own.make_solver().starts_prepared for draft in voters)


def with_start(draft: Draft, setup: Setup, is_random: bool) -> Setup:
    is_changed = is_random and draft.asked.solver.start == "auto"
    if is_changed and setup.make_solver().starts_prepared:
        return setup.with_solver(start="random")
    return setup


def disputed_keys(drafts: Mapping[Index, Draft]) -> set[str]:
    """The keys that nobody typed, and in which a stored model differs from another method."""
    disputed = set()
    for key in _SHARED:
        voters = (draft for draft in drafts.values() if key not in draft.typed)
        values = {
            values_of(draft.own.solver.search_settings)[key]
            for draft in voters
            if draft.searches or key not in _BUDGET
        }
        if len(values) > 1:
            disputed.add(key)
    return disputed


def matched(draft: Draft, disputed: set[str]) -> Setup:
    """The draft with the configuration's value in each disputed key."""
    if not draft.stored:
        return draft.own
    asked = values_of(draft.asked.solver.search_settings)
    disputed = disputed - draft.typed
    changes = {key: asked[key] for key in disputed}
    budget = asked["stages"] * asked["outer"]
    stages = draft.own.solver.stages
    if "stages" in disputed and "outer" not in draft.typed and budget % stages == 0:
        changes |= {"stages": stages, "outer": budget // stages}  # its stages are what it learned
    return draft.own.with_solver(**changes).with_choices_of(draft.asked)


def shared_training_method(trainings: Iterable[Setup]) -> str | None:
    """It is "auto" if any method gets it. Then all do, so that none wins by a better training."""
    methods = (training_method(setup.training, setup.make_solver()) for setup in trainings)
    return "auto" if "auto" in methods else None
