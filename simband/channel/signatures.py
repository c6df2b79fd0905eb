"""Knowing a channel again, so that no model is tested on one that it was trained on."""

import numpy as np

from simband.arrays import TINY, Array, squared

_PROJECTIONS = 4
_SAME = 1e-5  # more than rounding to single precision changes a signature


def signatures_of(values: Array) -> Array:
    """[sample, 4]: a few numbers that stand for each sample of [sample, subcarrier, user, atom].

    They are the sizes of fixed random projections. Each row is scaled to a length of 1 first, so
    they stay the same if a sample is rescaled or given a path loss. An empty sample has zeros.
    """
    rows = values / np.sqrt(np.maximum(squared(values).sum(axis=-1, keepdims=True), TINY))
    flat = rows.reshape(len(values), -1)
    # The legacy generator, whose numbers no version of NumPy may change.
    turns = np.random.RandomState(0).random_sample((flat.shape[1], _PROJECTIONS))
    projected = flat @ np.exp(2j * np.pi * turns) / np.sqrt(values.shape[1] * values.shape[2])
    # A single value has only its phase to be known by.
    return np.abs(projected + (flat.shape[1] == 1) * np.abs(projected))


def is_among(signatures: Array, others: Array) -> Array:
    """[sample]: which of the samples with these `signatures` are among those with the `others`."""
    from scipy.spatial import KDTree  # slow to import, and needed only with a file or a model

    known = others[others.any(axis=1)]
    if not len(known):
        return np.zeros(len(signatures), bool)
    distances, _ = KDTree(known).query(signatures, p=np.inf, distance_upper_bound=_SAME)
    return np.isfinite(distances)
