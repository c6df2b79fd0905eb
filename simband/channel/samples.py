"""Channel realisations: Rayleigh fading from seeded streams, or the user's own."""

import itertools
import math
from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass
from enum import IntEnum
from typing import Any

import numpy as np

from simband.arrays import TINY, Array, checked_array, digest, squared
from simband.channel.fading import draw_fading, fading_shape
from simband.channel.plausibility import check_has_path_loss, check_radians
from simband.errors import InputError, check_type, warn
from simband.machine import check_memory
from simband.settings import Choice, Number
from simband.system import System, check_system

SEED = Number(0, 2**53 - 1, whole=True)
_SAMPLES = Number(1, 1e9, whole=True)
_STREAMS = Choice(("test", "training", "probe", "validation"))


class Draw(IntEnum):
    """What is random in a sample. Each has a generator of its own."""

    FADING = 0
    PHASES = 1
    AZIMUTHS = 2
    ESTIMATION_ERROR = 3
    PLACES = 4
    SHADOWING = 5


@dataclass(frozen=True, eq=False)
class Channels:
    """A set of channel realisations, which are called samples. Give `fading` or `channel`.

    Parameters
    ----------
    fading : complex array [sample, subcarrier, user, atom], optional
        Small-scale fading of power 1. simband adds the path loss and the face's correlation. The
        sample axis may be missing. With a receiver, the user axis holds that receiver's atoms.
    phases : array [sample, layer, atom] or [layer, atom], optional
        Start phases in radians, which every solver then uses.
    seed, stream, first
        The seed, the stream of `draw_channels`, and the first sample's number. They decide all else
        that is random: start phases, the users' places and the estimation error.
    channel : complex array [sample, subcarrier, user, atom], optional
        The wave ratio from each atom to each user, path loss included, as from a ray tracer.
    estimate : complex array, optional
        What the transmitter believes the `fading` or the `channel` to be, in its shape, as from
        pilots. Designs see only this, and are judged on the true one. It replaces `csi_error`.
    mean_power : float, optional
        The mean of |channel|² over the whole set, if these samples are only a part of it.
    fading_power : array [subcarrier, user], optional
        The same for `fading`, by which the CSI error is scaled. By default it is measured.

    Notes
    -----
    `channels[i]` is one whole sample, and `channels[a:b]` is a part. Both keep what was drawn for
    them, which `channels.fading[i]` does not. Their arrays keep the sample axis.

    Examples
    --------
    >>> channels = simband.Channels(np.ones((5, 8, 2, 49)))
    >>> len(channels), channels.random_phases(simband.System()).shape
    (5, (5, 2, 49))
    >>> len(channels[1:4]), channels[-1].first
    (3, 4)
    """

    fading: Array | None = None
    phases: Array | None = None
    seed: int = 0
    stream: str = "test"
    first: int = 0
    _: KW_ONLY
    channel: Array | None = None
    estimate: Array | None = None
    mean_power: float | None = None
    fading_power: Array | None = None

    def __post_init__(self) -> None:
        if (self.fading is None) == (self.channel is None):
            raise InputError(
                "give either 'fading' (without path loss) or 'channel' (with it), and not both"
            )
        values = checked_array(self.kind, self.values, complex)
        object.__setattr__(self, self.kind, values[None] if values.ndim == 3 else values)
        if self.estimate is not None:
            estimate = checked_array("estimate", self.estimate, complex)
            object.__setattr__(self, "estimate", estimate[None] if estimate.ndim == 3 else estimate)
        if self.channel is not None and self.mean_power is None and values.size:
            object.__setattr__(self, "mean_power", float(squared(values).mean()))
        is_usable = values.size and self.values.ndim == 4  # else `check_fits` refuses it
        if self.fading is not None and self.fading_power is None and is_usable:
            powers = squared(self.values).mean(axis=(0, 3))
            object.__setattr__(self, "fading_power", likely_powers(powers, values.size))
        if self.phases is not None:
            phases = checked_array("phases", self.phases, float)
            if phases.ndim == 2:
                phases = np.repeat(phases[None], len(self), axis=0)
            object.__setattr__(self, "phases", phases)

    def __len__(self) -> int:
        return len(self.values)

    def __getitem__(self, index: int | slice) -> "Channels":
        if isinstance(index, slice) and index.step in (None, 1):
            start, stop, _ = index.indices(len(self))
            return self.part(start, stop)
        if not isinstance(index, int | np.integer):
            raise InputError(
                "take one sample as channels[i], or adjacent ones as channels[a:b]; "
                "the array itself is channels.values"
            )
        if not -len(self) <= index < len(self):
            raise IndexError(f"there is no sample {index} among {len(self)} channels")
        start = int(index) % len(self)
        return Sample(**vars(self.part(start, start + 1)))

    @property
    def kind(self) -> str:
        """The name of the array that was given: "fading" or "channel"."""
        return "fading" if self.channel is None else "channel"

    @property
    def values(self) -> Array:
        """That array, as [sample, subcarrier, user, atom]."""
        return getattr(self, self.kind)

    @property
    def sha256(self) -> str:
        """A hash of the arrays, by which results name their input."""
        arrays = list(self._by_sample.values())
        return digest(*arrays) if self.channel is None else digest(np.array(self.kind), *arrays)

    def part(self, start: int, stop: int) -> "Channels":
        """The samples from `start` up to `stop`, which keep their random draws."""
        changes = {name: values[start:stop] for name, values in self._by_sample.items()}
        return Channels(**{**vars(self), **changes, "first": self.first + start})

    def subset(self, samples: Array) -> "Channels":
        """Internal: the marked samples, which are numbered anew."""
        changes = {name: values[samples] for name, values in self._by_sample.items()}
        return Channels(**{**vars(self), **changes})

    @property
    def _by_sample(self) -> dict[str, Array]:
        arrays = {name: getattr(self, name) for name in (self.kind, "phases", "estimate")}
        return {name: values for name, values in arrays.items() if values is not None}

    def check_fits(self, system: System) -> None:
        """Raise `InputError` if the arrays' shapes are not those of the system."""
        samples = max(len(self), 1) if self.values.ndim == 4 else 1
        for name, each in sample_shapes(system, self.kind).items():
            if (values := getattr(self, name)) is not None:
                check_shape(name, values.shape, (samples, *each))

    def generators(self, draw: Draw) -> list[np.random.Generator]:
        """One random generator for each sample, for one kind of draw."""
        return _generators(self.seed, self.stream, self.first, len(self), draw)

    def drawn(self, draw: Draw, make: Callable[[np.random.Generator], Array]) -> Array:
        """Internal: [sample, ...], what `make` draws from each of those generators."""
        return np.array([make(each) for each in self.generators(draw)])

    def random_phases(self, system: System) -> Array:
        """[sample, layer, atom]: the random start phases of these samples, in radians."""
        return self.drawn(Draw.PHASES, lambda rng: rng.uniform(0, 2 * np.pi, system.phase_shape))


class Sample(Channels):
    """What `channels[i]` gives: one sample, whose `Objective` has no sample axis."""


def draw_channels(
    system: System, count: int, *, seed: int = 0, stream: str = "test", first: int = 0
) -> Channels:
    """Draw the CN(0, 1) fading that the commands use.

    Its entries are independent, except over the subcarriers of a band if `system.delay_spread` is
    set. A sample depends only on the seed, the stream and its number.

    Parameters
    ----------
    system : System
    count : int
        The number of samples.
    seed : int
    stream : {"test", "training", "validation"}
        The streams are independent, so a model is never tested on channels that shaped it.
    first : int
        The number of the first sample.

    Returns
    -------
    Channels
        With `fading` as [sample, subcarrier, user, atom].

    Examples
    --------
    >>> simband.draw_channels(simband.System(), 3).fading.shape
    (3, 8, 2, 49)
    """
    check_system(system)
    count = _SAMPLES.checked("count", count)
    needed = 2 * np.dtype(complex).itemsize * count * math.prod(fading_shape(system))
    check_memory(needed, f"count: the fading of {count:,} channels", "draw fewer at a time")
    fading = draw_fading(system, _generators(seed, stream, first, count, Draw.FADING))
    return Channels(fading, None, seed, stream, first, fading_power=np.ones(fading.shape[1:3]))


def sample_shapes(system: System, kind: str) -> dict[str, tuple[int, ...]]:
    """The arrays that a system reads, each with one sample's shape."""
    shapes = {kind: fading_shape(system), "phases": system.phase_shape}
    shapes["estimate"] = shapes[kind]
    return {name: shape for name, shape in shapes.items() if all(shape)}


def check_channels(channels: Any, system: System) -> None:
    fix = "wrap an array as Channels(fading), or use draw_channels or load_channels"
    check_type("channels", channels, Channels, fix)
    channels.check_fits(system)
    if channels.channel is not None and channels.mean_power:
        check_has_path_loss(system, channels.mean_power)
    if channels.phases is not None:
        check_radians(channels.phases)
    if channels.estimate is not None:
        _check_estimate(channels, channels.estimate)
        if system.csi_error:
            warn("system.csi_error has no effect: the channels have an 'estimate' of their own")


def _check_estimate(channels: Channels, estimate: Array) -> None:
    """Noise makes an estimate too strong and MMSE too weak, but by 40 dB only on a weak sample."""
    power = squared(channels.values).mean()
    of_set = channels.mean_power if channels.fading_power is None else channels.fading_power.mean()
    is_typical = power > (of_set or 0) / 10
    if is_typical and not 1e-4 < squared(estimate).mean() / power < 1e4:
        raise InputError(
            f"'estimate' is over 40 dB stronger or weaker than '{channels.kind}'; "
            "give both at one scale"
        )


def likely_powers(measured: Array, size: int) -> Array:
    """The fading's power [subcarrier, user], from its mean powers over `size` values in all.

    It is 1, or else one number for all, as long as chance explains the rest.
    """

    def is_chance(ratios: Array, count: float) -> bool:
        spread = 5 / np.sqrt(count) + 10 / count
        return bool(np.all(np.abs(np.log(np.maximum(ratios, TINY))) < spread))

    mean = measured.mean()
    if not (mean and is_chance(measured / mean, size / measured.size)):
        return measured
    return np.full(measured.shape, 1.0 if is_chance(mean, size) else mean)


def check_shape(name: str, found: tuple[int, ...], expected: tuple[int, ...]) -> None:
    if found == expected:
        return
    axes = ("layer", "atom") if name == "phases" else ("subcarrier", "user", "atom")
    each = expected[-len(axes) :]
    fix = "reorder its axes, or change the system to match"
    names = ("sample", *axes)[-len(found) :] if len(found) - len(axes) in (0, 1) else ()
    orders = [
        order
        for order in itertools.permutations(range(len(names)))
        if tuple(found[axis] for axis in order[-len(axes) :]) == each
    ]
    if orders and orders[0] != tuple(range(len(names))):
        if len(found) == len(expected) > len(axes):
            expected = (found[orders[0][0]], *each)
        fits = (", ".join(names[axis] for axis in np.argsort(order)) for order in orders[:3])
        fix = f"it would fit if its axes are [{'] or ['.join(fits)}], so reorder them"
    raise InputError(
        f"'{name}' has shape {found}, expected {expected} as [sample, {', '.join(axes)}]; {fix}"
    )


def _generators(
    seed: int, stream: str, first: int, count: int, draw: Draw
) -> list[np.random.Generator]:
    # A generator for each sample, so that no split into jobs can change what is drawn.
    index = _STREAMS.names.index(_STREAMS.checked("stream", stream))
    seed = SEED.checked("seed", seed)
    keys = ((index, sample, int(draw)) for sample in range(first, first + count))
    return [np.random.default_rng(np.random.SeedSequence(seed, spawn_key=key)) for key in keys]
