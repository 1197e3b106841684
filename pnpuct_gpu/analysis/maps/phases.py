"""Amplitude and phase at chosen frequencies: pulsed-phase and lock-in thermography."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from pnpuct_gpu.analysis.cubes import as_cube, checked_times
from pnpuct_gpu.analysis.pixelwise import Axis, Operator, Output
from pnpuct_gpu.errors import InputError
from pnpuct_gpu.parallel.array_kinds import on_host
from pnpuct_gpu.reprs import short_repr

_DEFAULT_HARMONICS = 16
_DRIFT_DEGREE = 2


class Spectrum(NamedTuple):
    frequencies: NDArray[np.float64]  # Hz
    amplitude: Any  # (frequencies, y, x), in the response's units
    phase: Any  # radians: the curve holds amplitude * cos(2 pi frequency time + phase)

    def __repr__(self) -> str:
        return short_repr(self)


def pulsed_phase(
    response: Any, times: ArrayLike, frequencies: ArrayLike | None = None, *, detrend: bool = False
) -> Spectrum:
    """The Fourier amplitude and phase of every pixel.

    Parameters
    ----------
    response : array, (time, y, x)
    times : array_like, (time,)
        Seconds.
    frequencies : array_like, optional
        Hz. The default is the first 16 harmonics of the whole length.
    detrend : bool
        For lock-in, at the heating's frequency: each frequency is fitted together with a
        quadratic drift, and the recording need not hold whole periods.

    Returns
    -------
    frequencies : ndarray
        Hz.
    amplitude, phase : array, (frequencies, y, x)
        Of amplitude * cos(2 pi frequency time + phase), in the response's units and radians.

    Examples
    --------
    >>> result = pn.open_result("result.h5")
    >>> analysis.pulsed_phase(result.response, result.times, [0.05, 0.1]).phase.shape
    (2, 48, 64)
    """
    cube = as_cube(response)
    operator = spectrum_operator(checked_times(times, cube.shape[0]), frequencies, detrend)
    axis = operator.outputs[0].axis
    assert axis
    return Spectrum(axis.values, *operator.apply_like(response, cube))


def spectrum_operator(
    times: NDArray[np.float64], frequencies: ArrayLike | None = None, detrend: bool = False
) -> Operator:
    if len(times) < 3 + 3 * detrend:
        raise InputError(f"{len(times)} frames are too few for a phase; record for longer")
    spans = np.gradient(times)
    highest = len(times) / spans.sum() / 2
    if frequencies is None:
        frequencies = np.arange(1, min(_DEFAULT_HARMONICS, (len(times) - 1) // 2) + 1) / spans.sum()
    wanted = np.ravel(on_host(frequencies)).astype(np.float64)
    if not (wanted.size and ((wanted > 0) & (wanted < highest * (1 - 1e-9))).all()):
        raise InputError(
            f"frequencies must lie above 0 and below half the frame rate, {highest:g} Hz"
        )
    turns = np.exp(-2j * np.pi * np.outer(wanted, times))
    weights = _fitting_weights(turns, times) if detrend else turns * (2 * spans / spans.sum())
    # Each curve loses its first value, lest a large offset drown the signal in float32.
    matrix = np.vstack([weights.real, weights.imag])
    matrix32, sums32 = matrix.astype(np.float32), matrix.sum(axis=1).astype(np.float32)[:, None]

    def kernel(xp: Any, block: Any) -> list[Any]:
        parts = xp.asarray(matrix32) @ (block - block[0]) + xp.asarray(sums32) * block[0]
        real, imaginary = parts.reshape(2, len(wanted), -1)
        return [xp.hypot(real, imaginary), xp.arctan2(imaginary, real)]

    axis = Axis("frequency", wanted, "Hz")
    return Operator((Output("amplitude", axis), Output("phase", axis, "rad")), kernel)


def _fitting_weights(turns: NDArray, times: NDArray) -> NDArray[np.complex128]:
    position = 2 * (times - times[0]) / (times[-1] - times[0]) - 1
    drift = np.polynomial.legendre.legvander(position, _DRIFT_DEGREE)
    fits = [np.linalg.pinv(np.column_stack([turn.real, turn.imag, drift])) for turn in turns]
    return np.array([fit[0] + 1j * fit[1] for fit in fits])
