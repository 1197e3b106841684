"""Lost and jittered frames, fractional rates and headers, in simulated recordings."""

import pickle
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import pnpuct_gpu as pn
from pnpuct_gpu.prepare.recording import prepare_recording
from tests.support.laboratory import Setup, as_recording

PAPER = Setup(fps=40, noise=0, is_rounded=False, image=(3, 4))
SMALL = Setup(pn.legendre(11, -1), fps=8, lead_in=5, run_on=3, image=(4, 8))


def worst_error(setup, times):
    """Of `lstsq` against the true response, as a share of its peak; and the findings."""
    prepared = prepare_recording(setup.record(times), setup.options())
    response = pn.compress(prepared.frames, prepared.excitation, "lstsq", start=prepared.start)
    truth = setup.truth()
    assert prepared.quality.ok
    return np.abs(response - truth).max() / truth.max(), prepared.quality


@pytest.mark.parametrize("thickness", [0.7e-3, 2.8e-3, 12e-3])
@pytest.mark.parametrize(
    "lost",
    [
        1 + np.random.default_rng(0).choice(2478, 25, replace=False),
        80 * np.arange(1, 26),
        80 * np.arange(1, 26) + 1,
        np.r_[116:126, 1000:1010, 2001:2006],
    ],
    ids=["anywhere", "on edges", "after edges", "in rows"],
)
def test_with_one_per_cent_lost_lstsq_stays_within_one_per_cent(thickness, lost):
    setup = replace(PAPER, thickness=thickness)
    error, quality = worst_error(setup, np.delete(setup.even_times(), lost))
    assert error < 0.001
    assert quality.figures["lost_frames"] == 25
    assert "25 frames lost" in quality.warnings[0]


def test_the_last_frame_may_be_lost():
    error, quality = worst_error(PAPER, np.delete(PAPER.even_times(), [900, 2479]))
    assert error < 0.001
    assert quality.figures["lost_frames"] == 2


@pytest.mark.parametrize("frames", [0.03, 0.2, 0.45])
def test_jitter_is_resampled(frames):
    setup = replace(PAPER, run_on=2)
    times = setup.even_times()
    times[1:] += np.random.default_rng(1).uniform(-frames, frames, len(times) - 1) / 40
    error, quality = worst_error(setup, times)
    assert error < 0.002
    assert quality.figures["jitter"] == pytest.approx(frames / 40 / np.sqrt(3), rel=0.15)
    assert quality.figures["lost_frames"] == 0
    assert "jitter" in quality.warnings[0]


@pytest.mark.parametrize("fps", [29.97, 59.94, 8.7, 2.5])
def test_a_fractional_rate_is_resampled(fps):
    setup = replace(PAPER, fps=fps, lead_in=9)
    error, quality = worst_error(setup, setup.even_times())
    assert error < 0.003
    assert f"fractional {fps} frames a bit" in quality.warnings[0]


def test_a_fractional_rate_without_stamps_is_refused():
    setup = replace(SMALL, fps=8.7)
    recording = setup.record(setup.even_times())
    with pytest.raises(pn.InputError, match="fractional"):
        prepare_recording(recording, setup.options(timestamps=False))


def test_a_long_gap_is_refused_but_not_outside_the_heating():
    setup = replace(SMALL, lead_in=30, run_on=30)
    times = setup.even_times()
    with pytest.raises(pn.InputError, match=r"after frame 59 is too long to bridge: 3 frames lost"):
        prepare_recording(setup.record(np.delete(times, [60, 61, 62])), setup.options())
    recording = setup.record(np.delete(times, np.r_[5:25, -20:-3]))
    prepared = prepare_recording(recording, setup.options(start="auto"))
    assert (prepared.start, prepared.quality.warnings) == (10, [])
    assert prepared.frames is recording.frames


def test_a_recording_whose_stamps_end_too_soon_is_refused():
    with pytest.raises(pn.InputError, match="too few frames"):
        prepare_recording(SMALL.record(np.delete(SMALL.even_times(), 50)[:-20]), SMALL.options())


def test_losing_too_much_spoils_the_result():
    setup = Setup(pn.legendre(11, -1), fps=1, lead_in=2, run_on=2, thickness=0.7e-3)
    recording = setup.record(np.delete(setup.even_times(), [4, 7, 13, 16, 19]))
    assert not prepare_recording(recording, setup.options()).quality.ok


@pytest.mark.parametrize(
    "stamp",
    [
        lambda times: times + 1.7e9,
        lambda times: times.astype(np.float32),
        lambda times: np.round(times + 0.0123, 3),
        lambda times: np.floor(times * 10 + 0.3) / 10,
        lambda times: np.floor(times + 0.3),
        lambda times: times * (1 + 3e-5),
    ],
    ids=["since 1970", "float32", "milliseconds", "tenths", "seconds", "quartz"],
)
def test_stamps_of_a_steady_camera_change_nothing(stamp):
    setup = replace(SMALL, fps=30)
    recording = as_recording(setup.film(), 30, stamp(setup.even_times()))
    prepared = prepare_recording(recording, setup.options())
    assert prepared.frames is recording.frames
    assert (prepared.excitation.fps, prepared.quality.warnings) == (30, [])


def test_the_stamps_give_the_rate_where_the_header_has_none():
    recording = as_recording(SMALL.film(), None, SMALL.even_times())
    assert prepare_recording(recording, SMALL.options()).excitation.fps == 8


def test_a_header_that_contradicts_the_stamps_is_reported_and_overruled():
    prepared = prepare_recording(
        as_recording(SMALL.film(), 24, SMALL.even_times()), SMALL.options()
    )
    assert (prepared.excitation.fps, prepared.quality.ok) == (8, True)
    assert "header's 24 frames/s contradicts" in prepared.quality.warnings[0]


def test_the_user_overrules_stamps_in_the_wrong_unit_and_losses_are_still_bridged():
    times = np.delete(SMALL.even_times(), 77)
    recording = as_recording(SMALL.film(times), None, 1000 * times)
    quality = prepare_recording(recording, SMALL.options(fps=8)).quality
    assert (quality.ok, quality.figures["lost_frames"]) == (True, 1)
    assert "fps=8 contradicts" in quality.warnings[0]


@pytest.mark.parametrize("value", [0.0, np.nan])
def test_stamps_that_say_nothing_are_ignored_with_a_warning(value):
    cube = SMALL.film()
    recording = as_recording(cube, 8, np.full(len(cube), value))
    quality = prepare_recording(recording, SMALL.options()).quality
    assert quality.ok
    assert "ignored" in quality.warnings[0]


@pytest.mark.parametrize(("step", "cause"), [(-1, "backwards at frame 50"), (0, "same timestamp")])
def test_stamps_out_of_order_are_refused(step, cause):
    times = SMALL.even_times()
    times[50] = times[49] + step
    with pytest.raises(pn.InputError, match=f"{cause}.*timestamps=False"):
        prepare_recording(as_recording(SMALL.film(), 8, times), SMALL.options())


@pytest.mark.parametrize("dtype", ["u2", ">u2", "i4", "f4", ">f8"])
@pytest.mark.parametrize("fps", [8, 8.3])
def test_resampled_frames_are_the_same_in_any_type_box_or_process(dtype, fps):
    setup = replace(SMALL, fps=fps)
    times = np.delete(setup.even_times(), [2, 21, 22, 100])
    cube, options = setup.film(times), setup.options(start=4)
    frames = prepare_recording(as_recording(cube.astype(dtype), fps, times), options).frames
    whole = frames[:]
    exact = prepare_recording(as_recording(cube.astype(float), fps, times), options).frames[:]
    assert whole.dtype == frames.dtype
    np.testing.assert_allclose(whole, exact, atol=0.51 if whole.dtype.kind != "f" else 0.01)
    np.testing.assert_array_equal(whole[:5], cube[:5])
    copy = pickle.loads(pickle.dumps(frames))
    for box in (np.s_[20:21, 1:3, 2:], np.s_[19:150, 3:, :1], np.s_[:3, :, 4:5]):
        np.testing.assert_array_equal(copy[box], whole[box])


@given(st.lists(st.tuples(st.integers(1, 183), st.floats(0, 1e12)), max_size=6), st.booleans())
def test_any_rising_stamps_give_an_outcome_or_a_clear_refusal(changes, seek):
    steps = np.full(184, 1 / 8)
    for frame, step in changes:
        steps[frame] = step
    recording = as_recording(SMALL.film(), 8, np.cumsum(steps))
    try:
        prepared = prepare_recording(recording, SMALL.options(start="auto" if seek else 5))
    except pn.InputError as error:
        assert ";" in str(error)  # noqa: PT017
    else:
        assert np.isfinite(prepared.frames[:]).all()
        assert len(prepared.frames) >= prepared.start + prepared.excitation.total_frames
