"""Channel realisations: Rayleigh fading from seeded streams, or the user's own."""

import itertools
from dataclasses import dataclass
from typing import Any

import numpy as np

from simband.circuit.arrays import Array, digest
from simband.circuit.system import SPEED_OF_LIGHT, System, check_system
from simband.errors import InputError, check_type
from simband.settings import Choice, Number

SEED = Number(0, 2**53 - 1, whole=True)
_SAMPLES = Number(1, 1e9, whole=True)
_STREAMS = Choice(("test", "training"))
_FADING, _PHASES = 0, 1
LARGEST_VALUE = 1e30


@dataclass(frozen=True, eq=False)
class Channels:
    """`fading` [sample, subcarrier, user, atom], and optional start `phases` [sample, layer, atom].

    Without `phases`, a solver starts where it prefers. Random starts depend only on `seed`,
    `stream` and the sample's number, counted from `first`, so all methods get the same ones.
    """

    fading: Array
    phases: Array | None = None
    seed: int = 0
    stream: str = "test"
    first: int = 0

    def __post_init__(self) -> None:
        fading = checked_array("fading", self.fading, complex)
        object.__setattr__(self, "fading", fading[None] if fading.ndim == 3 else fading)
        if self.phases is not None:
            phases = checked_array("phases", self.phases, float)
            if phases.ndim == 2:
                phases = np.repeat(phases[None], len(self), axis=0)
            object.__setattr__(self, "phases", phases)

    def __len__(self) -> int:
        return len(self.fading)

    @property
    def sha256(self) -> str:
        return digest(self.fading) if self.phases is None else digest(self.fading, self.phases)

    def part(self, start: int, stop: int) -> "Channels":
        phases = None if self.phases is None else self.phases[start:stop]
        return Channels(self.fading[start:stop], phases, self.seed, self.stream, self.first + start)

    def check_fits(self, system: System) -> None:
        samples = max(len(self), 1) if self.fading.ndim == 4 else 1
        check_shape("fading", self.fading.shape, (samples, *fading_shape(system)))
        if self.phases is not None:
            check_shape("phases", self.phases.shape, (samples, system.layers, system.atoms))

    def random_phases(self, system: System) -> Array:
        generators = _generators(self.seed, self.stream, self.first, len(self), _PHASES)
        shape = (system.layers, system.atoms)
        return np.array([generator.uniform(0, 2 * np.pi, shape) for generator in generators])


def draw_channels(
    system: System, count: int, *, seed: int = 0, stream: str = "test", first: int = 0
) -> Channels:
    """Samples `first` onward of the "test" or "training" stream: i.i.d. CN(0, 1) fading."""
    check_system(system)
    count = _SAMPLES.checked("count", count)
    fading = np.empty((count, *fading_shape(system)), complex)
    generators = _generators(seed, stream, first, count, _FADING)
    for sample, generator in zip(fading, generators, strict=True):
        generator.standard_normal(out=sample.view(float))
    fading *= np.sqrt(0.5)
    return Channels(fading, None, seed, stream, first)


def fading_shape(system: System) -> tuple[int, int, int]:
    return system.subcarriers, system.users, system.atoms


def path_gain(system: System) -> Array:
    """[subcarrier, user, 1]: c/(2πf·d^(γ/2)), so that H = (path gain·fading)·field."""
    distance = np.broadcast_to(system.distance, system.users)[:, None]
    spreading = SPEED_OF_LIGHT / (2 * np.pi * system.frequencies[:, None, None])
    return spreading / distance ** (system.path_loss_exponent / 2)


def link_gain(system: System) -> Array:
    """The path gain times √(P_T/σ²), which gives this package's scaled channel."""
    return path_gain(system) * np.sqrt(system.power / system.noise)[:, None, None]


def checked_array(name: str, values: Any, dtype: type) -> Array:
    array = np.asarray(values)
    if array.dtype.kind not in "iufc":
        raise InputError(f"'{name}' holds {array.dtype.name} values; save it as plain numbers")
    unusable = ~(np.abs(array) <= np.float64(LARGEST_VALUE))
    if unusable.any():
        raise InputError(
            f"'{name}' holds NaN, infinity or values above {LARGEST_VALUE:g}; "
            "remove or replace them"
        )
    if dtype is float:
        array = real_array(name, array)
    return array.astype(dtype, order="C", copy=False)


def real_array(name: str, values: Any) -> Array:
    array = np.asarray(values)
    if array.dtype.kind == "c" and array.imag.any():
        raise InputError(f"'{name}' is complex; give real numbers (np.angle turns t into phases)")
    try:
        return array.real.astype(float, copy=False)
    except (TypeError, ValueError):
        raise InputError(f"'{name}' holds {array.dtype.name} values; give real numbers") from None


def check_channels(channels: Any, system: System) -> None:
    mend = "wrap an array as Channels(fading), or use draw_channels or load_channels"
    check_type("channels", channels, Channels, mend)
    channels.check_fits(system)


def check_shape(name: str, found: tuple[int, ...], expected: tuple[int, ...]) -> None:
    if found == expected:
        return
    axes = ("layer", "atom") if name == "phases" else ("subcarrier", "user", "atom")
    each, mend = expected[-len(axes) :], "reorder its axes, or change the system to match"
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
        mend = f"it would fit if its axes are [{'] or ['.join(fits)}], so reorder them"
    raise InputError(
        f"'{name}' has shape {found}, expected {expected} as [sample, {', '.join(axes)}]; {mend}"
    )


def _generators(
    seed: int, stream: str, first: int, count: int, purpose: int
) -> list[np.random.Generator]:
    # A generator for each sample, so that no split into jobs can change what is drawn.
    index, seed = (
        _STREAMS.names.index(_STREAMS.checked("stream", stream)),
        SEED.checked("seed", seed),
    )
    keys = ((index, sample, purpose) for sample in range(first, first + count))
    return [np.random.default_rng(np.random.SeedSequence(seed, spawn_key=key)) for key in keys]
