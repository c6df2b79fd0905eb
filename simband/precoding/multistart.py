"""Climbing from several starts at once, for the precodings that improve by rounds."""

from collections.abc import Callable, Sequence

import numpy as np

from simband.arrays import Array

# From channels and answers, each with one batch axis: the answers' values, and better answers.
Round = Callable[[Array, Array], tuple[Array, Array]]


def best_of_starts(
    channel: Array, starts: Sequence[Array], one_round: Round, rounds: int, settled: float
) -> Array:
    """The best answer reached. A start drops out once its relative gain is below `settled`."""
    batch = channel.shape[:-3]
    channel = channel.reshape(-1, *channel.shape[-3:])
    candidates = np.concatenate(
        [start.reshape(len(channel), *start.shape[len(batch) :]) for start in starts]
    )
    answers, values = candidates.copy(), np.full(len(candidates), -np.inf)
    climbing = np.arange(len(candidates))
    for _ in range(rounds + 1):
        reached, improved = one_round(channel[climbing % len(channel)], candidates)
        gain = reached - values[climbing]
        better = gain > 0
        answers[climbing[better]], values[climbing[better]] = candidates[better], reached[better]
        unsettled = gain > settled * np.abs(reached)
        if not unsettled.any():
            break
        candidates, climbing = improved[unsettled], climbing[unsettled]
    best = values.reshape(len(starts), -1).argmax(axis=0) * len(channel) + np.arange(len(channel))
    return answers[best].reshape(starts[0].shape)
