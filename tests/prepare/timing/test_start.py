"""Finding the start of the heating in simulated recordings."""

from dataclasses import replace

import numpy as np
import pytest

import pnpuct_gpu as pn
from pnpuct_gpu.prepare.recording import prepare_recording
from tests.support.laboratory import Setup, as_recording, random_setup


def found(recording, setup):
    prepared = prepare_recording(recording, setup.options(start="auto"))
    assert prepared.quality.ok, prepared.quality.warnings
    return prepared.start


@pytest.mark.parametrize("code", [pn.legendre(31, -1), pn.legendre(17), pn.mls(31)], ids=str)
@pytest.mark.parametrize("fps", [1, 3, 40])
@pytest.mark.parametrize("periods_of_lead_in", [0, 0.01, 0.43, 1, 3.2])
def test_the_start_is_exact(code, fps, periods_of_lead_in):
    lead_in = round(periods_of_lead_in * len(code) * fps)
    setup = Setup(code, fps=fps, lead_in=lead_in, image=(4, 16))
    assert found(setup.record(), setup) == lead_in


@pytest.mark.parametrize("seed", range(20, 40))
def test_the_start_is_exact_in_random_measurements(seed):
    setup = replace(random_setup(seed), lamp_lag=0)
    assert found(setup.record(), setup) == setup.lead_in


def test_a_slow_lamp_does_not_delay_the_start():
    setup = Setup(fps=20, lead_in=77, lamp_lag=0.3, peak=400)
    assert found(setup.record(), setup) == 77


@pytest.mark.parametrize(("played", "stated"), [(4, 2), (12, 12)])
def test_the_first_of_many_periods_is_found(played, stated):
    setup = Setup(pn.legendre(11, -1), fps=4, periods=played, lead_in=44, run_on=60)
    assert found(setup.record(), replace(setup, periods=stated)) == 44


@pytest.mark.parametrize(("late", "start"), [(0.03, 20), (0.5, 19), (0.95, 19)])
def test_a_start_between_two_frames_takes_the_last_that_is_nearly_cold(late, start):
    setup = Setup(lead_in=20, run_on=2, peak=600)
    cube = setup.film(setup.even_times() + late / setup.fps)
    assert found(as_recording(cube, setup.fps), setup) == start


def test_the_start_is_found_at_a_fractional_rate():
    setup = Setup(fps=29.97, lead_in=123, run_on=2)
    assert found(setup.record(setup.even_times()), setup) == 123


def test_the_start_is_found_when_its_own_frame_is_lost():
    setup = Setup(lead_in=50, peak=600)
    recording = setup.record(np.delete(setup.even_times(), [7, 50, 333]))
    prepared = prepare_recording(recording, setup.options(start="auto"))
    assert prepared.quality.figures["start_time"] == pytest.approx(5.0)
    response = pn.compress(prepared.frames, prepared.excitation, "lstsq", start=prepared.start)
    assert np.abs(response - setup.truth()).max() < 0.01 * setup.peak


def test_a_recording_that_ends_before_the_heating_is_refused():
    setup = Setup(lead_in=100)
    with pytest.raises(pn.InputError, match=r"too few frames.*from frame 100 on"):
        prepare_recording(as_recording(setup.film()[:-30], 10), setup.options(start="auto"))
