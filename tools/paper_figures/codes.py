"""Figures 3 and 5 to 7: excitations and their resolution functions."""

import numpy as np
from matplotlib.figure import Figure

import pnpuct_gpu as pn
from pnpuct_gpu.excitation.modulations import (
    barker,
    exponential_chirp,
    golay_pair,
    linear_chirp,
    resolution_function,
)
from pnpuct_gpu.operators.model import Floats

from .drawing import TIME, grid

_RATE = 40  # samples a second
_CHIRP_SECONDS, _BIT_SAMPLES = 30, 2 * _RATE


def other_excitations() -> Figure:
    figure, plots = grid("excitations that are played once, and their sidelobes", 3, 2, (13, 9))
    times = np.arange(_CHIRP_SECONDS * _RATE) / _RATE
    first, second = pair = np.repeat(golay_pair(16), _BIT_SAMPLES, axis=1)
    families = {
        "Chirps": {
            "linear, 0 to 0.5 Hz": linear_chirp(times, 0, 0.5, _CHIRP_SECONDS),
            "exponential, 0.005 to 0.5 Hz": exponential_chirp(times, 0.005, 0.5, _CHIRP_SECONDS),
        },
        "Barker code": {"13 bits of 2 s": np.repeat(barker(13), _BIT_SAMPLES)},
        "Golay pair": {"A, 16 bits of 2 s": first, "B": second},
    }
    for (left, right), (family, signals) in zip(plots, families.items(), strict=True):
        for (name, signal), style in zip(signals.items(), ("-", "--"), strict=False):
            lags = np.arange(1 - len(signal), len(signal)) / _RATE
            left.plot(np.arange(len(signal)) / _RATE, signal, style, label=name)
            right.plot(lags, resolution_function(signal), style)
        right.axvspan(0, lags[-1], color="tab:green", alpha=0.1, label="the resolution function")
        left.set(title=family, xlabel=TIME, ylim=(-1.15, 1.6))
        right.set(title="Autocorrelation", xlabel="lag (s)")
        left.legend(loc="upper left", ncols=2)
    right.plot(lags, resolution_function(pair), "k", label="mean of A and B")
    for right in plots[:, 1]:
        right.legend(loc="upper left")
    return figure


def cyclic_autocorrelations(*, biased: bool) -> Figure:
    title = "the bias removes the sidelobes" if biased else "every cyclic sidelobe is -1"
    figure, plots = grid(title, 2, 2, (13, 6.5))
    for (left, right), code in zip(plots, (pn.legendre(31), pn.mls(31)), strict=True):
        values = code.values + biased * code.bias
        sums = np.array([values @ np.roll(values, lag) for lag in range(len(values))])
        left.stem(values, basefmt="0.6")
        left.set(title=f"{code.name} + {code.bias:.3f}" if biased else code.name, xlabel="bit")
        right.stem(sums, basefmt="0.6")
        peak, sidelobe = sums[0], sums[1:][np.abs(sums[1:]).argmax()].round(9) + 0.0
        right.set_title(f"Cyclic autocorrelation: peak {peak:g}, sidelobes {sidelobe:g}")
        right.set_xlabel("lag (bits)")
    return figure


def oversampled(code: pn.Code, frames_per_bit: int, periods: int) -> tuple[Floats, Floats, Floats]:
    """The biased code, its matched filter with zeros between the taps, and their convolution."""
    values = code.values + code.bias
    played = np.tile(np.repeat(values, frames_per_bit), periods)
    taps = np.zeros(len(values) * frames_per_bit)
    taps[frames_per_bit - 1 :: frames_per_bit] = values[::-1]
    # One step of delay puts the steady state's pulse at the start of a period.
    return played, taps, np.convolve(played, np.append(0, taps))[: len(played)]


def oversampling() -> Figure:
    code = pn.legendre(11, first=-1)
    figure, plots = grid(f"{code.name} compresses to one rectangular pulse a period", 3, 2, (13, 8))
    for column, frames_per_bit in zip(plots.T, (1, 3), strict=True):
        signals = oversampled(code, frames_per_bit, periods=3)
        titles = (f"The biased code, K = {frames_per_bit}", "Matched filter", "Convolution")
        for axes, signal, title in zip(column, signals, titles, strict=True):
            axes.stem(signal, basefmt="0.6", markerfmt=".")
            axes.set(title=title, xlabel="frame", xlim=(-1, len(signals[0])))
        column[2].axvspan(-1, len(signals[1]) - 0.5, color="0.9", zorder=0, label="transient")
        column[2].legend(loc="upper left")
    return figure
