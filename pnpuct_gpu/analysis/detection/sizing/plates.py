"""The pulse response of a plate, and the contrast of a delamination of finite width in it.

All is in units of the diffusivity: a length here is the root of the time that heat needs for it.
The models are written in Laplace's domain and brought back along Talbot's contour.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.polynomial import chebyshev, laguerre
from numpy.typing import NDArray

from pnpuct_gpu.analysis.windows import Windows
from pnpuct_gpu.operators.model import Floats

Spectra = NDArray[np.complex128]  # (..., times, nodes of the contour)

_CONTOUR_NODES = 10
_TIMES_A_DECADE = 7
_DEPTH_STEP, _THICKNESS_STEP = 1.08, 1.06
_BIOT_NUMBERS = np.array([0.0, 0.04, 0.1, 0.25])
_LAGS = 16
RESISTANCES = np.array([0.1, 0.17, 0.28, 0.45, 0.7, 1.1, 1.7, 2.7, 4.5, 9, 30, 1000])  # in depths
# The time that heat needs to reach a flaw, over the time that it needs to flow around it.
NARROWNESSES = np.array([0, 0.02, 0.05, 0.1, 0.17, 0.27, 0.42, 0.65, 1.0, 1.6])


@dataclass(frozen=True, eq=False)
class Sampling:
    """Takes a step response's transform to the pulse response's mean in each window."""

    laplace: Spectra
    matrix: NDArray[np.complex128]  # (times * nodes, windows)
    centres: Floats
    t_bit: float

    def curves(self, spectra: Spectra) -> Floats:
        return (spectra.reshape(-1, self.laplace.size) @ self.matrix).real.T

    def lengths(self, step: float, longest: float) -> Floats:
        shortest = max(0.5 * np.sqrt(self.centres[0]), longest / 40)
        return shortest * step ** np.arange(max(3, np.log(longest / shortest) // np.log(step) + 1))


@lru_cache(maxsize=4)
def sampling_of(time_bytes: bytes, windows: Windows, t_bit: float) -> Sampling:
    times = np.frombuffer(time_bytes)
    earliest = times[windows.edges[0]]
    since_end = times - max(t_bit, 1e-2 * earliest)
    first = min(earliest, since_end[since_end > 1e-9 * times[-1]].min(initial=np.inf))
    span = np.log(times[-1] / first)
    points = chebyshev.chebpts1(int(_TIMES_A_DECADE * span / np.log(10)) + 4)
    nodes = first * np.exp(span * (points + 1) / 2)
    # The rise over the root of time is a polynomial in log time.
    fit = np.linalg.inv(chebyshev.chebvander(points, len(points) - 1)) / np.sqrt(nodes)

    def step(ages: Floats) -> Floats:
        begun = np.maximum(ages, first)
        rises = chebyshev.chebvander(2 * np.log(begun / first) / span - 1, len(points) - 1) @ fit
        return rises * (np.sqrt(begun) * (ages >= first))[:, None]

    angles = np.arange(1, _CONTOUR_NODES) * np.pi / _CONTOUR_NODES
    cotangents, radius = 1 / np.tan(angles), 0.4 * _CONTOUR_NODES
    contour = np.concatenate([[1], angles * (cotangents + 1j)])
    slopes = np.concatenate([[0.5], 1 + 1j * (angles * (1 + cotangents**2) - cotangents)])
    weights = np.exp(radius * contour) * slopes / contour / _CONTOUR_NODES
    means = windows.means(step(times) - step(since_end))
    matrix = (means.T[:, None] * weights[:, None]).reshape(-1, len(means))
    return Sampling(radius * contour / nodes[:, None], matrix, windows.means(times), t_bit)


@lru_cache(maxsize=4)
def sound_plates(sampling: Sampling) -> tuple[Floats, Floats, Floats]:
    """The thickness, the lamp's lag and the curve of each plate."""
    thicknesses = sampling.lengths(_THICKNESS_STEP, 3 * np.sqrt(sampling.centres[-1]))
    earliest = sampling.centres[0]
    lags = np.linspace(0, np.sqrt(0.7 * max(sampling.t_bit, earliest)), _LAGS) ** 2
    roots, lengths = np.sqrt(sampling.laplace), thicknesses[:, None, None, None]
    losses, damping = _BIOT_NUMBERS[:, None, None] / lengths, np.tanh(roots * lengths)
    spectra = 1 / (losses + roots * (losses + roots * damping) / (roots + losses * damping))
    curves = np.hstack([sampling.curves(spectra / (1 + lag * sampling.laplace)) for lag in lags])
    each = len(thicknesses) * len(_BIOT_NUMBERS)
    return np.tile(thicknesses.repeat(len(_BIOT_NUMBERS)), _LAGS), lags.repeat(each), curves


@lru_cache(maxsize=16)
def delaminations(sampling: Sampling, thickness: float, lag: float) -> tuple[Floats, Floats]:
    """Depths, and the contrasts: (windows, depths * narrownesses * resistances).

    The jump in temperature across the gap is taken to be a bell, whose height follows from the
    flux that the gap holds back. Each ripple that makes up the bell also decays sideways.
    """
    depths = sampling.lengths(_DEPTH_STEP, min(0.95 * thickness, np.sqrt(sampling.centres[-1])))
    thickness = max(thickness, 1.05 * depths[-1])
    ripples, shares = laguerre.laggauss(3)
    depth = depths[:, None, None, None, None]
    sideways = NARROWNESSES[:, None, None, None] * ripples[:, None, None] / depth**2
    roots = np.sqrt((sampling.laplace + sideways).astype(np.complex64))
    above = np.exp(-roots * depth.astype(np.float32))
    below = np.exp(-2 * roots * (thickness - depth).astype(np.float32))
    passed = (1 - below) / (1 - above * above * below)
    reaching, admittance = above * passed, roots * (1 - above * above) * passed / 2
    source = reaching[:, :1, 0] / (1 + lag * sampling.laplace)
    seen, drained = (np.tensordot(shares, each, (0, 2)) for each in (reaching, admittance))
    conductance = 1 / (RESISTANCES[:, None, None] * depth)
    return depths, sampling.curves(
        (source * seen)[:, :, None] / (conductance + drained[:, :, None])
    )
