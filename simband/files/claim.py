"""A statement that a sweep can test."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Claim:
    """`method` reaches more than `factor` times the rate of each method in `beats`."""

    text: str
    method: str
    beats: tuple[str, ...]
    factor: float
    at: tuple[int, ...]  # the points, by index
    against_at: int | None  # the others' point, if it is not the same one
