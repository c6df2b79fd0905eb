import inspect
import math

import numpy as np
import pytest

from simband import RunError
from simband.autodiff import tracing
from simband.mistakes import not_finite, running

MATRIX = np.array([[2, 1j], [0.5, 3 - 1j]])


@pytest.mark.parametrize(
    "function",
    [
        lambda x: ((x * MATRIX).conj() * MATRIX**2).imag.sum(),
        lambda x: np.linalg.inv(x + MATRIX).real.copy().sum(),
        lambda x: np.linalg.slogdet(x * MATRIX @ (x * MATRIX).conj().swapaxes(0, 1))[1],
        lambda x: np.sum(np.where(MATRIX.real > 1, x[0, 0], x[1]) ** 2),
        lambda x: np.mean(np.concatenate([np.stack([x[0], x[1] ** 2]), x]) ** 2),
        lambda x: np.einsum("ij,jk->", x, np.abs(x.dot(x) @ MATRIX)),
        lambda x: np.sum(np.diagonal(x * MATRIX).imag ** 2),
        lambda x: np.sum(np.stack([x, x**2, x**3]).diagonal(1, axis1=2, axis2=0) ** 2),
        lambda x: np.abs(np.fft.fft(x)).max(axis=0).sum(),
    ],
)
def test_plain_numpy_is_differentiated(function):
    x, direction = np.random.default_rng(0).uniform(1, 2, (2, 2, 2))
    with tracing(function) as autograd:
        slope = np.sum(autograd.grad(function)(x) * direction)
    numeric = (function(x + 1e-6 * direction) - function(x - 1e-6 * direction)) / 2e-6
    assert slope == pytest.approx(numeric, rel=1e-6)


def assigns_to_traced(x):
    x[0] = 1


def assigns_to_plain(x):
    np.zeros(2)[0] = x[0]


def adds_in_place(x):
    np.zeros(2).__iadd__(x)


def uses_math(x):
    math.exp(x[0])


def has_no_rule(x):
    np.median(x)


@pytest.mark.parametrize(
    ("function", "fix"),
    [
        (assigns_to_traced, "np.where"),
        (assigns_to_plain, "np.where"),
        (adds_in_place, r"x = x \+ y"),
        (uses_math, "Python number"),
        (has_no_rule, "median"),
    ],
)
def test_what_cannot_be_traced_is_named_with_its_line(function, fix):
    line = inspect.getsourcelines(function)[1] + 1
    expected = rf"test_autodiff.py:{line}: {function.__name__} cannot be differentiated.*{fix}"
    with pytest.raises(RunError, match=expected), tracing(function) as autograd:
        autograd.grad(function)(np.ones(2))


def test_an_exception_and_a_nan_are_named_with_their_line():
    def root(x):
        return np.sqrt(x)

    line = inspect.getsourcelines(root)[1] + 1
    with pytest.raises(RunError, match=f":{line}: root failed: TypeError"), running(root):
        root("text")
    assert f":{line}: root gave NaN" in str(not_finite(root, lambda: root(-1.0), "here"))
