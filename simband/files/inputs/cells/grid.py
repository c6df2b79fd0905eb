"""States on one grid of frequencies, though each may have been sampled on its own."""

import numpy as np

from simband.arrays import Array
from simband.files.inputs.cells.traces import Response

_FEW = 0.1  # a state that differs from the common grid in a larger share has its own
_FAINTEST = 1e-12  # a state that passes nothing still needs a logarithm


def on_one_grid(responses: list[Response]) -> tuple[Array, Array]:
    """Frequencies, and values [state, frequency]. NaN is refused later, where a band needs it."""
    grids = [np.array(sorted(response)) for response in responses]
    frequencies, holders = np.unique(np.concatenate(grids), return_counts=True)
    is_common = 2 * holders >= len(grids)
    table = np.full((len(grids), len(frequencies)), np.nan, complex)
    covered, is_resampled = np.zeros(table.shape, bool), False
    for row, spanned, grid, response in zip(table, covered, grids, responses, strict=True):
        row[np.searchsorted(frequencies, grid)] = [response[frequency] for frequency in grid]
        bands = _bands(grid)
        for band in bands:
            spanned |= (frequencies >= band[0]) & (frequencies <= band[-1])
        is_held = np.isin(frequencies, grid)
        wanted = spanned & ~is_held
        if np.sum(spanned & (is_held != is_common)) <= max(1, _FEW * len(grid)):
            wanted &= ~is_common  # these are lost values, which the user should know of
        for band in bands:
            inside = wanted & (frequencies > band[0]) & (frequencies < band[-1])
            if inside.any():
                known = row[np.searchsorted(frequencies, band)]
                row[inside], is_resampled = _resampled(band, known, frequencies[inside]), True
    kept = np.ones(len(frequencies), bool)
    if is_resampled:  # each band ends where the shortest sweep does
        for band in _bands(frequencies):
            columns = np.searchsorted(frequencies, band)
            if len(full := columns[covered[:, columns].all(axis=0)]):
                kept[columns] = (columns >= full[0]) & (columns <= full[-1])
    return frequencies[kept], table[:, kept]


def _bands(grid: Array) -> list[Array]:
    """The grid, cut at each step that is huge, or is large and dwarfs those on both sides."""
    steps = np.diff(grid)
    beside = np.maximum(np.append(steps[1:], 0), np.append(0, steps[:-1]))
    dwarfs = (steps > 5 * beside) & (beside > 0) & (steps > 0.1 * grid[:-1])
    return np.split(grid, np.flatnonzero(dwarfs | (steps > 0.5 * grid[:-1])) + 1)


def _resampled(known: Array, values: Array, frequencies: Array) -> Array:
    """Loss and unwrapped phase stay between their neighbours. Beside a NaN the result is NaN."""
    from scipy.interpolate import PchipInterpolator  # slow to import, and rarely needed

    is_finite, after = np.isfinite(values), np.searchsorted(known, frequencies)
    if is_finite.sum() < 2:
        return np.full(len(frequencies), np.nan)
    known, values = known[is_finite], values[is_finite]
    polar = np.log(np.maximum(np.abs(values), _FAINTEST)), np.unwrap(np.angle(values))
    logarithm, phase = PchipInterpolator(known, polar, axis=1, extrapolate=False)(frequencies)
    return np.where(is_finite[after - 1] & is_finite[after], np.exp(logarithm + 1j * phase), np.nan)
