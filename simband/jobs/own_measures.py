"""The user's measures, which run in the job, where the phases are at hand."""

import copy
import inspect
from dataclasses import replace

import numpy as np

from simband.arrays import Array
from simband.channel.samples import Channels
from simband.config.plugins import OwnMeasure
from simband.config.setup import Setup
from simband.errors import RunError
from simband.solvers.solution import Solution

_STREAM = 0x6D65  # keeps a measure's random numbers apart from those of the channels


def measured(measure: OwnMeasure, setup: Setup, channels: Channels, solution: Solution) -> Array:
    """A user's measure, sample by sample, so that its random numbers do not depend on the job."""
    function = measure.load()
    draws = "rng" in inspect.signature(function).parameters
    arrays = {name: values for name, values in vars(solution).items() if values is not None}
    values = np.empty(len(channels))
    for sample in range(len(channels)):
        # It gets copies, since it may well change the phases in place.
        channel = copy.deepcopy(channels.part(sample, sample + 1))
        design = replace(solution, **{name: arrays[name][[sample]] for name in arrays})
        rng = np.random.default_rng([_STREAM, channel.first, setup.seed])
        extra = {"rng": rng} if draws else {}
        found = np.asarray(function(setup.system, channel, design, **extra))
        if found.dtype.kind not in "biuf" or found.shape != (1,):
            raise RunError(
                f"{measure.name} returned {found.dtype.name} of shape {found.shape} for 1 sample; "
                "return one real number for each sample, in the shape of solution.rate"
            )
        if not np.isfinite(found[0]):
            raise RunError(f"{measure.name} returned {found[0]}; make it finite for every design")
        values[sample] = found[0]
    return values
