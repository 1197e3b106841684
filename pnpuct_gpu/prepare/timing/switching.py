"""The bits in a log of the heating: their levels, their length, and when the first began."""

from typing import NamedTuple

import numpy as np

from pnpuct_gpu.errors import InputError, argument
from pnpuct_gpu.operators.model import Floats

_MOST_SAMPLES = 2**16
_LOW, _HIGH = 0.35, 0.65  # of full power; a bit at half power switches nothing
_FEWEST_SWITCHES = 4
_MOST_MISFIT = 0.15  # RMS, of full power


class Switching(NamedTuple):
    levels: Floats  # 0, 0.5 or 1, from the first bit that heats to the last
    began: float  # on the log's clock
    t_bit: float
    lag: float  # seconds; 0 for a signal that jumps from one sample to the next
    droop: float  # the share of its power that the lamp has lost at the end
    off: float  # the log's value without heat
    full: float  # what full power adds to it at the start


def find_switching(times: Floats, values: Floats, name: str) -> Switching:
    times, values = _thinned(times, values)
    low, high = np.quantile(values, [0.02, 0.98]) if len(values) > 8 else (0.0, 0.0)
    if not high - low > 0.2 * np.ptp(values):  # a short run in a long log
        low, high = values.min(), values.max()
    if -low > 2 * abs(high):  # an amplifier that inverts
        low, high = high, low
    share = _smoothed((values - low) / ((high - low) or 1))
    switches, rises = _switches(times, share)
    if len(switches) < _FEWEST_SWITCHES or len(switches) > len(times) / 1.2:
        raise _no_code(name, f"it switches {len(switches):,} times in {len(times):,} samples")
    t_bit, phase = _beat(switches)
    step = float(np.median(np.diff(times)))
    if not 0.9 * step < t_bit:
        raise _no_code(name, "it has fewer samples than bits")
    is_sharp = float(np.median(rises)) < 0.4 * step
    lag = 0.0 if is_sharp else float(np.median(rises)) / np.log((1 - _LOW) / (1 - _HIGH))
    # A level that jumps holds from the first sample that shows it.
    phase += step / 2 if is_sharp else -lag * np.log(2)
    bits = np.arange(np.floor((times[0] - phase) / t_bit), np.ceil((times[-1] - phase) / t_bit))
    edges = phase + bits * t_bit
    late = np.linspace(0.3 if is_sharp else 0.6, 0.9, 15) * max(t_bit - step * is_sharp, 0)
    seen = np.interp(edges[:, None] + late, times, share, 0, 0).mean(axis=1)
    left = min(float(np.exp(-late / lag).mean()), 0.9) if lag else 0.0  # of the level before
    seen = (seen - left * np.interp(edges, times, share, 0, 0)) / (1 - left)
    levels = np.digitize(seen, (0.3, _HIGH)) / 2
    if not (heated := np.flatnonzero(levels)).size:
        raise _no_code(name, "its pulses are shorter than their beat")
    levels, began = levels[heated[0] : heated[-1] + 1], phase + bits[heated[0]] * t_bit
    found, misfit = _fitted(times, values, levels, began, t_bit, lag)
    if not misfit < _MOST_MISFIT:
        raise _no_code(
            name, f"it differs from bits of {t_bit:.4g} s by {min(misfit, 9):.0%} of full power"
        )
    return found


def _no_code(name: str, reason: str) -> InputError:
    return InputError(
        f"{name} shows no code: {reason}; log the lamp's drive or a photodiode without a high-pass "
        f"filter, or choose another {argument('drive_channel')}"
    )


def _thinned(times: Floats, values: Floats) -> tuple[Floats, Floats]:
    size = -(-len(values) // _MOST_SAMPLES)
    times, values = (
        each[: len(each) // size * size].reshape(-1, size).mean(axis=1) for each in (times, values)
    )
    return times, values


def _smoothed(share: Floats) -> Floats:
    """Just enough that noise and mains ripple switch nothing."""
    noise = float(np.quantile(np.abs(np.diff(share)), 0.3)) * 2
    width = min(int((noise / 0.04) ** 2), len(share) // 200) | 1
    return np.convolve(np.pad(share, width // 2, "edge"), np.ones(width) / width, "valid")


def _switches(times: Floats, share: Floats) -> tuple[Floats, Floats]:
    """When it passes half power, and how long it takes from the one threshold to the other."""
    sure = np.flatnonzero((share < _LOW) | (share > _HIGH))
    turns = np.flatnonzero(np.diff(share[sure] > _HIGH))
    before, after = sure[turns], sure[turns + 1]

    def passes(sample: np.ndarray, level: Floats) -> Floats:
        part = (level - share[sample]) / (share[sample + 1] - share[sample])
        return times[sample] + part * (times[sample + 1] - times[sample])

    is_rising = share[after] > _HIGH
    leaves = passes(before, np.where(is_rising, _LOW, _HIGH))
    arrives = passes(after - 1, np.where(is_rising, _HIGH, _LOW))
    rises = arrives - leaves
    is_direct = rises <= 2 * np.median(rises) if len(rises) else slice(None)  # not by half power
    return ((leaves + arrives) / 2)[is_direct], rises[is_direct]


def _beat(switches: Floats) -> tuple[float, float]:
    """The longest step on whose multiples the switches lie, and one of these."""
    gaps = np.diff(switches)
    shortest = float(np.quantile(gaps, 0.15, method="lower"))
    fits = []
    for parts in (1, 2, 3):
        t_bit = shortest / parts
        for reach in (1.6 * parts, 3.5 * parts, np.inf):
            near = gaps[gaps <= reach * t_bit]
            t_bit = float(near.sum() / np.maximum(1, np.rint(near / t_bit)).sum())
        numbers = np.append(0, np.cumsum(np.maximum(1, np.rint(gaps / t_bit))))
        t_bit, phase = np.polyfit(numbers, switches - switches[0], 1)
        stray = np.std(switches - switches[0] - numbers * t_bit) / t_bit
        fits.append((max(stray, 0.16), parts, float(t_bit), float(phase + switches[0])))
    return min(fits)[2:]


def _fitted(
    times: Floats, values: Floats, levels: Floats, began: float, t_bit: float, lag: float
) -> tuple[Switching, float]:
    """A lamp that follows the levels with one lag and fades slowly, and its misfit."""
    from scipy.optimize import least_squares
    from scipy.signal import lfilter

    bits, padded = len(levels), np.concatenate([[0], levels, [0]])
    is_near = np.abs((times - began) / t_bit - bits / 2) < bits / 2 + 4
    if not lag:  # a sample next to a jump may show either level
        step = float(np.median(np.diff(times)))
        before, after = (np.floor((times + by * step - began) / t_bit) + 1 for by in (-0.3, 1.1))
        is_near &= np.equal(
            *(padded[each.clip(0, bits + 1).astype(int)] for each in (before, after))
        )
    if is_near.sum() < 4:
        return Switching(levels, began, t_bit, lag, 0.0, 0.0, 1.0), np.inf
    positions, values = (times[is_near] - began) / t_bit, values[is_near]

    def fit(timing: Floats) -> tuple[np.ndarray, np.ndarray]:
        shift, slip, slowness = timing  # all in bits
        at = positions - shift - slip * positions / bits
        bit = np.clip(np.floor(at).astype(int) + 1, 0, bits + 1)
        power = padded[bit]
        if slowness:
            kept = np.exp(-1 / slowness)
            before = lfilter([0, 1 - kept], [1, -kept], padded)
            power = power + (before[bit] - power) * np.exp(-np.abs(at - bit + 1) / slowness)
        columns = np.column_stack([np.ones(len(at)), *(power * (at / bits) ** n for n in range(3))])
        terms = np.linalg.lstsq(columns, values)[0]
        return terms, (columns @ terms - values) / (np.ptp(values) or 1)

    timing = np.array([0, 0, min(lag / t_bit, 2)])
    if lag:
        limits = ([-0.6, -0.6, 1e-6], [0.6, 0.6, 3])
        timing[2] = max(timing[2], 2e-6)
        timing = least_squares(lambda each: fit(each)[1], timing, bounds=limits, max_nfev=30).x
    (off, full, *fading), errors = fit(timing)
    shift, slip, slowness = timing.tolist()
    stretch = 1 / (1 - slip / bits)
    found = Switching(
        levels,
        began + shift * t_bit * stretch,
        t_bit * stretch,
        slowness * t_bit,
        float(-sum(fading) / (full or 1)),
        float(off),
        float(full),
    )
    return found, float(np.sqrt(np.mean(errors**2)) * np.ptp(values) / (abs(full) or 1e-30))
