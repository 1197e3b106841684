"""CuPy's functions on arrays that the analyses and the manual use, and the libraries they load."""

from functools import partial

import numpy as np

from tests.support.standin.arrays import computed, empty
from tests.support.standin.machine import Machine

ELEMENTWISE = {
    "arctan2": lambda x1, x2: computed(np.arctan2, x1, x2),
    "exp": lambda x: computed(np.exp, x),
    "hypot": lambda x1, x2: computed(np.hypot, x1, x2),
    "isfinite": lambda x: computed(np.isfinite, x),
    "log": lambda x: computed(np.log, x),
}


def where(condition, x, y):
    return computed(np.where, condition, x, y)


def take(a, indices, axis=None):
    return computed(partial(np.take, axis=axis, mode="wrap"), a, indices)


def ones(shape, dtype=float):
    return computed(np.copy, 1, out=empty(shape, dtype))


def rfft(a, n=None, axis=-1):
    Machine.current.require_library("cufft")
    return computed(partial(np.fft.rfft, n=n, axis=axis), a)


def irfft(a, n=None, axis=-1):
    Machine.current.require_library("cufft")
    return computed(partial(np.fft.irfft, n=n, axis=axis), a)


def uniform(low=0.0, high=1.0, size=None, dtype=float):
    Machine.current.require_library("curand")
    return computed(lambda: np.random.default_rng(0).uniform(low, high, size).astype(dtype))
