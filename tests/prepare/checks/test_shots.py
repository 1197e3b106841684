"""A recording that is not what it is said to be must not be trusted, and a sound one must."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.signal import lfilter

import pnpuct_gpu as pn
from pnpuct_gpu.backends.selection import BackendOptions
from pnpuct_gpu.io.frames import ArrayFrames
from pnpuct_gpu.io.recording import Recording
from pnpuct_gpu.operators.shots import make_shot_plan
from pnpuct_gpu.pipeline.arrays import apply_plan
from pnpuct_gpu.prepare.options import PrepareOptions
from pnpuct_gpu.prepare.recording import prepare_recording
from pnpuct_gpu.simulate import Panel, Scene, nine_flaw_panel

FPS, START = 10, 30
NAMES = ["barker13:t_bit=1", "golay16a:t_bit=1", "chirp", "nlchirp"]
SCENE = Scene(nine_flaw_panel((12, 16)))


def levels_of(name):
    return np.pad(pn.shot(name, FPS).frame_levels(), START)


def film(levels, scene=SCENE):
    return scene.film(levels, FPS)[:].astype(np.float32)


def seconds(values):
    return np.arange(len(values)).reshape(-1, *[1] * (values.ndim - 1)) / FPS


def prepared(frames, name, start=START, times=None, **options):
    recording = Recording(ArrayFrames(frames), "test", fps=FPS, times=times)
    return prepare_recording(recording, PrepareOptions(shot=name, start=start, **options))


def response(ready):
    """Of a Golay half, its part of the sum."""
    return apply_plan(make_shot_plan(ready.excitation, ready.start), ready.frames, BackendOptions())


def with_one_second_inverted(levels):
    levels = levels.copy()
    levels[START + 30 : START + 40] = 1 - levels[START + 30 : START + 40].round()
    return levels


SOUND = {
    "plain": film,
    "slow lamp": lambda levels: film(lfilter([0.28], [1, -0.72], levels)),
    "thin plate": lambda levels: film(levels, replace(SCENE, panel=Panel((12, 16), 5e-4))),
    "curved camera": lambda levels: (frames := film(levels) - 8000) + 1e-4 * frames**2,
    "slight drift": lambda levels: (frames := film(levels)) + 0.05 * seconds(frames),
    "another shot later": lambda levels: film(np.concatenate([levels, levels[::-1]])),
}
UNSOUND = {
    "no heating": lambda levels: film(0 * levels),
    "drift alone": lambda levels: (frames := film(0 * levels)) + 3 * seconds(frames),
    "a step": lambda levels: film(seconds(levels) >= START / FPS),
    "a long pulse": lambda levels: film(np.cumsum(levels[::-1])[::-1] * np.cumsum(levels) > 0),
    "a pseudo-noise code": lambda levels: film(
        np.resize(pn.mls(31).levels.repeat(FPS), len(levels))
    ),
    "negative values": lambda levels: -film(levels),
    "a wrong second": lambda levels: film(with_one_second_inverted(levels)),
    "a clock 3 % off": lambda levels: film(
        np.interp(START + 1.03 * (np.arange(len(levels)) - START), np.arange(len(levels)), levels)
    ),
}


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize("case", SOUND)
def test_sound_recordings_pass(name, case):
    quality = prepared(SOUND[case](levels_of(name)), name).quality
    assert (quality.ok, quality.warnings, quality.figures["fit"]) == (True, [], "good")


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize("case", UNSOUND)
def test_unsound_recordings_fail(name, case):
    quality = prepared(UNSOUND[case](levels_of(name)), name).quality
    assert not quality.ok
    assert (quality.figures["fit"] == "no heating") == (case in ("no heating", "drift alone"))


@pytest.mark.parametrize(
    ("played", "said"),
    [
        ("golay16b", "golay16a:t_bit=1"),
        ("barker13", "barker11:t_bit=1"),
        ("chirp", "nlchirp"),
        ("chirp:f1=0.52", "chirp"),
    ],
)
def test_a_similar_shot_fails(played, said):
    assert prepared(film(levels_of(played)), said).quality.figures["fit"] == "mismatch"


@pytest.mark.parametrize("name", NAMES)
def test_the_start_is_found_and_a_wrong_one_is_corrected(name):
    frames = film(levels_of(name))
    assert prepared(frames, name, "auto").start == START
    for stated in (0, START - 5, START + 2):
        quality = prepared(frames, name, stated).quality
        assert not quality.ok
        assert f"pass start={START}" in quality.warnings[0]


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize("slope", [-8, -0.5, 8])
def test_the_harm_of_drift_is_measured(name, slope):
    frames = film(levels_of(name))
    clean = prepared(frames, name)
    drifting = prepared(frames + slope * seconds(frames), name)
    moved = np.abs((response(drifting) - response(clean)).mean(axis=(1, 2))).max()
    wall = SCENE.panel.walls()[0]
    peak = 5e4 * SCENE.panel.heating.mean() * wall.step_response(clean.excitation.t_bit)
    assert drifting.quality.figures["disturbance"] == pytest.approx(moved / peak, 0.25, 0.03)
    assert drifting.quality.ok == (abs(slope) < 1)


@pytest.mark.parametrize("name", ["barker13:t_bit=1", "chirp"])
def test_lost_frames_are_bridged(name):
    frames = film(levels_of(name))
    kept = np.delete(np.arange(len(frames)), [55, 93, 170])
    bridged = prepared(frames[kept], name, times=kept / FPS)
    assert (bridged.quality.ok, bridged.quality.figures["lost_frames"]) == (True, 3)
    whole = response(prepared(frames, name))
    np.testing.assert_allclose(response(bridged), whole, atol=0.04 * whole.max())


def test_the_response_lasts_as_long_as_the_cooling_that_was_filmed():
    frames = film(levels_of(NAMES[0]))[: START + 130 + 57]
    assert prepared(frames, NAMES[0]).excitation.cooling == 5
    assert prepared(frames, NAMES[0], "auto").excitation.cooling == 5


def test_what_is_not_checked_says_so():
    frames = film(0 * levels_of(NAMES[0]))
    assert prepared(frames, NAMES[0], checks=False).quality.figures["fit"] == "not checked"
    few = prepared(frames[:6], "barker3:t_bit=0.1", 0).quality
    assert (few.ok, few.figures["fit"]) == (False, "too few frames to check")
