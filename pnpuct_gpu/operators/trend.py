"""The DC model: non-negative multiples of t, t^0.75 and t^0.5."""

from itertools import combinations

import numpy as np

from pnpuct_gpu.operators.model import Correlation, Floats, Trend

EXPONENTS = (1.0, 0.75, 0.5)


def dc_curves(times: Floats) -> Floats:
    """The three curves at `times` in seconds, along a new last axis."""
    return times[..., None] ** np.array(EXPONENTS)


def fit_trend(curves: Floats, operator: Correlation, phases: int, removed_share: float) -> Trend:
    """The trend whose fit, times `removed_share`, is taken off before `operator` acts."""
    basis, triangle = np.linalg.qr(curves)
    supports = [list(chosen) for size in (3, 2, 1) for chosen in combinations(range(3), size)]
    solvers = np.zeros((len(supports), 3, 3))
    for solver, support in zip(solvers, supports, strict=True):
        solver[support] = np.linalg.pinv(triangle[:, support])
    basis = np.ascontiguousarray(basis)
    correction = removed_share * operator.apply(basis.reshape(-1, phases * 3)).reshape(-1, 3)
    return Trend(basis, np.ascontiguousarray(triangle), solvers, correction)
