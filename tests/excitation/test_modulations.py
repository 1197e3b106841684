"""The signals against SciPy and against their resolution functions as known from the theory."""

import numpy as np
import pytest
from scipy import signal

from pnpuct_gpu import InputError
from pnpuct_gpu.excitation.modulations import (
    barker,
    exponential_chirp,
    golay_pair,
    linear_chirp,
    resolution_function,
    window_weights,
)


@pytest.mark.parametrize("length", [2, 3, 4, 5, 7, 11, 13])
def test_barker_sidelobes_are_at_most_one_part_in_the_length(length):
    sidelobes = np.delete(resolution_function(barker(length)), length - 1)
    assert np.abs(sidelobes).max() == pytest.approx(1 / length)


def test_barker_13_has_only_positive_sidelobes_at_even_lags():
    expected = [1, 0] * 6 + [13] + [0, 1] * 6
    np.testing.assert_allclose(13 * resolution_function(barker(13)), expected, atol=1e-12)


def test_held_bits_give_a_triangle_two_bits_wide():
    held = resolution_function(np.repeat(golay_pair(16), 5, axis=1))
    np.testing.assert_allclose(held, np.maximum(1 - abs(np.arange(-79, 80)) / 5, 0), atol=1e-12)


@pytest.mark.parametrize("length", [2, 4, 16, 256])
def test_golay_sidelobes_cancel(length):
    pair = golay_pair(length)
    assert np.array_equal(np.abs(pair), np.ones((2, length)))
    summed = sum(np.correlate(row, row, "full") for row in pair)
    assert np.array_equal(summed, 2 * length * signal.unit_impulse(2 * length - 1, "mid"))


def test_one_golay_sequence_alone_is_worse_than_barker():
    assert np.abs(resolution_function(golay_pair(16)[0])[16:]).max() > 1 / 13


@pytest.mark.parametrize(("first", "last"), [(0.005, 0.5), (2, 0.1), (0.3, 0.3)])
@pytest.mark.parametrize(
    ("chirp", "method"), [(linear_chirp, "linear"), (exponential_chirp, "logarithmic")]
)
def test_chirps_are_scipys(chirp, method, first, last):
    times = np.arange(1200) / 40
    expected = signal.chirp(times, first, 30, last, method, phi=-90)
    np.testing.assert_allclose(chirp(times, first, last, 30), expected, atol=1e-9)


@pytest.mark.parametrize(("window", "decibels"), [("none", -13.3), ("hann", -31.5)])
def test_a_long_linear_chirp_has_the_sidelobes_of_its_window(window, decibels):
    chirp = linear_chirp(np.arange(20000) / 200, 20, 25, 100)
    envelope = np.abs(signal.hilbert(resolution_function(chirp, window)))
    peaks = np.sort(envelope[signal.find_peaks(envelope)[0]])
    assert 20 * np.log10(peaks[-2] / peaks[-1]) == pytest.approx(decibels, abs=0.5)


def test_the_non_linear_chirp_has_the_same_energy_in_every_octave():
    power = np.abs(np.fft.rfft(exponential_chirp(np.arange(80000) / 200, 0.5, 32, 400))) ** 2
    octaves = [power[400 * low : 800 * low].sum() for low in (1, 2, 4, 8)]
    np.testing.assert_allclose(octaves, np.mean(octaves), rtol=0.01)


@pytest.mark.parametrize("window", [("tukey", 0.25), ("hamming",), ("hann",), ("blackman",)])
def test_windows_are_scipys_at_the_middle_of_each_sample(window):
    expected = signal.get_window(window, 101, fftbins=False)[1::2]
    np.testing.assert_allclose(window_weights(window[0], 50), expected, atol=1e-12)


@pytest.mark.parametrize(("make", "length"), [(barker, 12), (golay_pair, 12), (golay_pair, 1)])
def test_lengths_that_do_not_exist_are_refused(make, length):
    with pytest.raises(InputError, match="choose"):
        make(length)
