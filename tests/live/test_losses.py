"""Whatever befalls the frames, a part is right or it is invalid."""

import time

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pnpuct_gpu.analysis.verdict import InspectionOptions
from pnpuct_gpu.drivers import CameraInfo, ReplayCamera
from pnpuct_gpu.live import LiveLoop, LiveOptions
from pnpuct_gpu.live.acquisition.frame_counter import FrameCounter
from pnpuct_gpu.live.acquisition.part_recording import Losses
from pnpuct_gpu.simulate import Panel, Scene
from tests.support.rig import (
    EXCITATION,
    LEAD_IN,
    PART_FRAMES,
    SCENE,
    assert_right,
    inspected,
    station,
    wait_until,
)

BRIDGED = 0.02  # a shift by one frame costs over ten times as much


def counter(**info):
    return FrameCounter(CameraInfo(name="", shape=(1, 1), dtype=np.dtype("u2"), **info), 1000)


@given(
    st.integers(0, 65534),
    st.lists(st.integers(1, 5) | st.sampled_from([32767, 40000, 65535, 65536, 200000]), max_size=9),
)
def test_ids_are_unwrapped_across_gaps_of_any_length(first, steps):
    counting = counter(id_period=65535)
    for index in np.cumsum([0, *steps]).tolist():
        count = counting.count(1 + (first + index) % 65535, index * 10**6)
        assert (count.index, count.late, count.fault) == (index, False, None)


def test_a_clock_that_wraps_runs_on():
    counting = counter(clock_period=2**32)
    stamps = [(2**32 - 1_500_000 + n * 10**6) % 2**32 for n in range(4)]
    assert [counting.count(n, stamp).time for n, stamp in enumerate(stamps)] == [
        0,
        1e-3,
        2e-3,
        3e-3,
    ]


def test_a_shift_by_one_frame_would_show():
    camera, lamp = station()
    (part,) = inspected(camera, lamp)
    with pytest.raises(AssertionError):
        assert_right(part, lamp.films[0], LEAD_IN + 1, 5 * BRIDGED)


@pytest.mark.parametrize(
    ("mishaps", "losses"),
    [
        ({53: "lost", 54: "lost", 135: "lost"}, Losses(lost=3)),  # the last one as the ids wrap
        ({77: "incomplete"}, Losses(incomplete=1)),
        ({77: "twice"}, Losses(late=1)),
        ({77: "swapped"}, Losses(lost=1, late=1)),
        ({77: "skipped"}, Losses(lost=1, late=1)),
        ({3: "lost"}, Losses(lost=1)),
        ({0: "lost"}, Losses(lost=1)),  # ids cannot tell this one from the next
        ({PART_FRAMES - 1: "lost"}, Losses(lost=1)),
        ({0: "incomplete"}, Losses(incomplete=1)),
    ],
)
def test_short_gaps_are_bridged_and_the_next_part_is_untouched(mishaps, losses):
    camera, lamp = station(mishaps=mishaps)
    first, second = inspected(camera, lamp, parts=2)
    assert first.losses.missing == losses.missing
    assert first.losses == losses or 0 in mishaps
    assert_right(first, lamp.films[0], tolerance=BRIDGED)
    assert second.losses == Losses()
    assert_right(second, lamp.films[1])


def test_a_wrapping_clock_changes_nothing():
    camera, lamp = station(clock_period=2**31)
    assert_right(inspected(camera, lamp)[0], lamp.films[0])


@pytest.mark.parametrize(
    ("mishaps", "words"),
    [
        (dict.fromkeys(range(50, 58), "lost"), "too long to bridge"),
        (dict.fromkeys(range(20, PART_FRAMES), "incomplete"), "only 20 frames"),
        ({LEAD_IN: "lost"}, "heating starts was lost"),
        ({50: lambda number, stamp: (number, stamp - 10**9)}, "clock went back"),
        ({50: lambda number, stamp: (number + 9, stamp)}, "id rose by 10"),
        ({50: lambda number, stamp: (number - 40, stamp)}, "id went from"),
        (dict.fromkeys(range(165), "thrice"), "stray frames"),
    ],
)
def test_what_cannot_be_bridged_is_invalid_and_never_passes(mishaps, words):
    camera, lamp = station(mishaps=mishaps, scene=Scene(Panel((40, 48)), power=2000))
    first, second = inspected(camera, lamp, parts=2, inspection=InspectionOptions())
    assert (first.valid, first.passed) == (False, False)
    assert words in " ".join(first.warnings)
    assert second.passed
    assert_right(second, lamp.films[1])


@pytest.mark.parametrize("seed", range(6))
def test_random_mishaps_never_give_a_valid_wrong_part(seed):
    rng = np.random.default_rng(seed)
    kinds = ["lost", "incomplete", "twice", "swapped", "skipped"]
    mishaps = {int(n): str(rng.choice(kinds)) for n in rng.integers(0, 4 * PART_FRAMES, 16)}
    camera, lamp = station(mishaps=mishaps, triggered=bool(seed % 2), delay=0 if seed % 2 else 2)
    parts = inspected(camera, lamp, parts=4)
    assert sum(part.valid for part in parts) >= 2, [part.warnings for part in parts]
    for part, film in zip(parts, lamp.films, strict=True):
        if part.valid:
            assert_right(part, film, LEAD_IN + 2 * (1 - seed % 2), 2 * BRIDGED)


def test_a_slow_consumer_is_an_overrun_and_reads_no_overwritten_frame():
    recording = SCENE.record(EXCITATION, LEAD_IN)
    frames = recording.frames[:]
    loop = LiveLoop(ReplayCamera(recording, speed=40), EXCITATION, None, LiveOptions(parts=None))
    parts = []

    def consume(part):
        parts.append(part)
        if part.number == 1:
            wait_until(lambda: loop.status().fill > 0.9)
            time.sleep(0.7)  # at least four parts fall due
        missed = sum(each.losses.overrun == len(frames) for each in parts)
        if missed >= 2 and part.frames == len(frames):
            loop.stop()

    status = loop.run(consume)
    assert [part.number for part in parts] == list(range(1, len(parts) + 1))
    unseen = [part for part in parts if part.losses.overrun == len(frames)]
    assert len(unseen) >= 2
    assert not any(part.valid for part in unseen)
    assert "overrun" in unseen[0].warnings[0]
    assert status.losses.overrun == sum(part.losses.overrun for part in parts)
    whole = [part for part in parts if part.frames == len(frames)]
    assert whole[-1].number > unseen[1].number  # a busy machine may miss later ones too
    for part in whole:
        assert_right(part, frames)


@pytest.mark.parametrize("triggered", [True, False])
def test_our_own_heat_source_waits_for_a_slow_consumer(triggered):
    camera, lamp = station(triggered=triggered)
    loop = LiveLoop(camera, EXCITATION, lamp, LiveOptions(parts=5, min_pause=0))
    parts = []

    def consume(part):
        if not parts:
            wait_until(lambda: loop.status().fill > 0.8)
            time.sleep(0.3)  # time to do the wrong thing
            assert len(lamp.films) == 3
        parts.append(part)

    assert loop.run(consume).losses == Losses()
    for part, film in zip(parts, lamp.films, strict=True):
        assert_right(part, film, tolerance=BRIDGED)
