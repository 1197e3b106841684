"""Each way of finding the parts in the stream gives the method's answer."""

import gc
import math
import tracemalloc
import weakref

import numpy as np
import pytest

import pnpuct_gpu as pn
from pnpuct_gpu.drivers import DeviceError, ReplayCamera
from pnpuct_gpu.io.frames import ArrayFrames
from pnpuct_gpu.io.recording import Recording
from pnpuct_gpu.live import LiveLoop, LiveOptions
from pnpuct_gpu.live.acquisition.heat_trigger import HeatTrigger
from pnpuct_gpu.live.during_acquisition import EarlyWork
from pnpuct_gpu.prepare.options import PrepareOptions
from pnpuct_gpu.simulate import Panel, Scene
from tests.support import oracle
from tests.support.rig import (
    EXCITATION,
    LEAD_IN,
    PART_FRAMES,
    SCENE,
    Lamp,
    StationCamera,
    assert_right,
    filmed,
    inspected,
    station,
    wait_until,
    without_rest,
)


def replay(frames, **known):
    return ReplayCamera(Recording(ArrayFrames(frames), "test", fps=40, **known), speed=math.inf)


@pytest.mark.parametrize("method", ["matched", "cyclic", "lstsq"])
def test_a_clocked_camera(method):
    camera, lamp = station()
    parts = inspected(camera, lamp, parts=3, method=method)
    assert [(part.number, part.start, part.frames) for part in parts] == [
        (number, LEAD_IN, PART_FRAMES) for number in (1, 2, 3)
    ]
    for part, film in zip(parts, lamp.films, strict=True):
        assert_right(part, film, method=method)


def test_a_camera_that_ignores_its_trigger_is_found_out_before_any_heat():
    camera, lamp = station()
    camera.idle = True
    with pytest.raises(DeviceError, match="without being triggered"):
        inspected(camera, lamp, timeout=0.1)
    assert not lamp.films


@pytest.mark.parametrize("delay", [0, 3, 9])
def test_a_free_running_camera_finds_the_start(delay):
    camera, lamp = station(triggered=False, delay=delay)
    for part, film in zip(inspected(camera, lamp, parts=4, pause=0.05), lamp.films, strict=True):
        assert part.start == 1 + LEAD_IN + delay
        assert_right(part, film, LEAD_IN + delay, 0.02)  # its baseline has one more frame


def test_a_generator_that_starts_too_late_gives_an_invalid_part():
    assert not inspected(*station(triggered=False, delay=40))[0].valid


@pytest.mark.parametrize(("triggered", "waits"), [(False, (700, 31, 350)), (True, (8, 8, 8))])
def test_heat_from_outside_is_noticed_part_after_part(triggered, waits):
    camera = StationCamera(triggered=triggered)
    films = [filmed(lead_in=wait) for wait in waits]
    for film in films:
        camera.show(film)
    for part, film, wait in zip(inspected(camera, parts=3), films, waits, strict=True):
        assert 4 <= part.start <= LEAD_IN + 1
        assert_right(part, film[wait - part.start :], part.start)


def test_a_wrong_code_from_outside_is_invalid():
    other = pn.Excitation(pn.legendre(11, first=-1), t_bit=0.3, fps=40)
    camera = StationCamera(triggered=False).show(filmed(30, excitation=other))
    assert not inspected(camera)[0].valid


def test_noise_glitches_and_cooling_are_not_taken_for_heat():
    frames = SCENE.film(np.pad(np.ones(40), (0, 3000)), 40)[45:]
    frames[1000:1002] += 500
    detector = HeatTrigger(frames.shape[1:], 10)
    assert not any(map(detector.warm_frames, frames))


def test_faint_heat_at_a_high_rate_is_noticed_within_a_bit():
    frames = Scene(Panel((64, 64)), power=500).film(np.pad(np.ones(40), (100, 0)), 1000)[:]
    detector = HeatTrigger((64, 64), 40)
    last, warm = next(
        (n, w) for n, frame in enumerate(frames) if (w := detector.warm_frames(frame))
    )
    assert 100 <= last - warm <= 102


@pytest.mark.parametrize("start", [None, 13])
def test_a_replay_is_one_part_a_pass(start):
    frames = filmed(lead_in=13, lead_out=5)
    for part in inspected(replay(frames, start=start), parts=3):
        assert part.start == 13
        assert_right(part, frames, 13)


@pytest.mark.parametrize("jitter", [0, 0.002])
def test_computing_beside_the_checks_changes_no_result(jitter):
    frames = filmed()
    times = np.arange(PART_FRAMES) / 40 + np.arange(PART_FRAMES) % 3 * jitter
    recording = Recording(ArrayFrames(frames), "test", times=times, start=LEAD_IN)
    (beside,) = inspected(ReplayCamera(recording, speed=20))
    (after,) = inspected(ReplayCamera(recording, speed=20), preview="pick")
    assert (beside.warnings, bool(beside.warnings)) == (after.warnings, bool(jitter))
    np.testing.assert_array_equal(beside.response, after.response)


def test_ids_can_stand_in_for_poor_timestamps():
    jitter = np.random.default_rng(0).integers(0, 10**7, 70000).tolist()
    camera, lamp = station(mishaps={0: lambda n, stamp: (n, stamp + jitter[n]), 90: "lost"})
    (part,) = inspected(camera, lamp, preparing=PrepareOptions(timestamps=False))
    assert "jitter" not in " ".join(part.warnings)
    assert_right(part, lamp.films[0], tolerance=0.02)


@pytest.mark.parametrize("source", ["ours", "outside"])
def test_without_timestamps_parts_are_cut_by_ids(source):
    """The host's stamps here run three times too fast, and now and then back."""
    mishaps = {0: lambda n, stamp: (n, 3 * stamp - n % 7 * 10**8), 90: "lost"}
    camera, lamp = station(triggered=False, mishaps=mishaps)
    if source == "outside":
        camera.show(filmed())
    ours = lamp if source == "ours" else None
    (part,) = inspected(camera, ours, preparing=PrepareOptions(timestamps=False))
    assert (part.losses.lost, part.losses.late) == (1, 0)
    assert_right(part, filmed(), tolerance=0.03)


def test_a_half_power_bit_needs_a_dimmable_lamp():
    excitation = pn.Excitation(pn.legendre(11), t_bit=0.25, fps=40)
    camera, lamp = station()
    with pytest.raises(pn.InputError, match="ls11- or ls11"):
        LiveLoop(camera, excitation, lamp)
    lamp.on_off = False
    (part,) = inspected(camera, lamp, excitation)
    wanted = oracle.expected(lamp.films[0][:, :2], excitation, "matched", LEAD_IN)
    oracle.assert_close(part.response[:, :2], wanted)


def test_a_replay_is_never_taken_for_the_part_under_a_real_lamp():
    camera = replay(filmed())
    with pytest.raises(pn.InputError, match="real camera"):
        LiveLoop(camera, EXCITATION, Lamp(camera))


def test_the_line_says_when_a_part_is_ready():
    camera, lamp = station()
    heated_when_asked = []

    def is_part_ready():
        heated_when_asked.append(len(lamp.films))
        return len(heated_when_asked) % 3 == 0

    LiveLoop(camera, EXCITATION, lamp, without_rest(parts=2)).run(is_part_ready=is_part_ready)
    assert heated_when_asked == [0, 0, 0, 1, 1, 1]


def test_a_result_is_delivered_while_the_next_part_is_filmed():
    camera, lamp = station()
    loop = LiveLoop(camera, EXCITATION, lamp, without_rest(parts=2))
    heated = []
    loop.run(lambda _: heated.append(wait_until(lambda: len(lamp.films) == 2)))
    assert len(heated) == 2


def test_kept_results_stay_and_dropped_ones_lend_their_memory():
    camera, lamp = station()
    addresses, kept = [], []

    def consume(part):
        addresses.append(part.response.ctypes.data)
        if part.number == 2:
            kept.extend([part.response[3:5], part.response[3:5].copy()])
            lamp._scene = Scene(SCENE.panel, power=900)

    LiveLoop(camera, EXCITATION, lamp, without_rest(parts=6)).run(consume)
    assert addresses[0] == addresses[1] not in addresses[2:]
    np.testing.assert_array_equal(*kept)


def test_a_finished_loop_frees_its_ring_at_once():
    camera = replay(filmed(), start=LEAD_IN)
    gc.disable()
    try:
        loop = LiveLoop(camera, EXCITATION, None, LiveOptions(parts=2))
        loop.run()
        memory = weakref.ref(loop.ring.memory)
        del loop
        assert memory() is None
    finally:
        gc.enable()


def test_no_frame_is_copied_or_allocated_on_the_way_in(monkeypatch):
    frames = np.broadcast_to(np.uint16(7), (PART_FRAMES, 400, 400))
    loop = LiveLoop(replay(frames, start=LEAD_IN), EXCITATION, None, LiveOptions(parts=5))
    in_place = []

    def only_release(take, _):
        take.closed.wait()
        in_place.append(loop.ring.frames(np.array(take.positions)).is_contiguous)
        take.released = True

    monkeypatch.setattr(loop._delivery, "deliver", only_release)
    monkeypatch.setattr(EarlyWork, "_add", lambda *_: None)  # the sums are no copy
    monkeypatch.setattr(loop._processor, "process", lambda *_: None)
    tracemalloc.start()
    loop.run()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert in_place == [True] * 5
    assert peak < frames[0].nbytes
