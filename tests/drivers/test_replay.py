import math
import time
from types import SimpleNamespace

import numpy as np
import pytest

from pnpuct_gpu import InputError
from pnpuct_gpu.drivers import FrameRing, open_camera, replay

CUBE = np.arange(5 * 2 * 3, dtype=">u2").reshape(5, 2, 3)


@pytest.fixture
def recording(tmp_path):
    np.save(tmp_path / "run.npy", CUBE)
    return f"replay:{tmp_path / 'run.npy'}"


def armed(camera):
    ring = FrameRing(12, camera.info.shape, camera.info.dtype)
    camera.arm(ring)
    return ring


@pytest.mark.parametrize("held_share", [0.2, 0])
def test_a_recording_plays_round_and_round(recording, monkeypatch, held_share):
    monkeypatch.setattr(replay, "_HELD_SHARE", held_share)
    monkeypatch.setattr(replay, "_SLAB_BYTES", 24)
    with open_camera(recording, fps=4, speed=math.inf) as camera:
        ring = armed(camera)
        camera.start()
        for slot in range(12):
            assert camera.receive(0) is None
            camera.offer(slot)
            assert camera.receive(0) == (slot, True, slot, slot * 250_000_000)
    np.testing.assert_array_equal(ring.slots, CUBE[np.arange(12) % 5])


def test_frames_come_no_sooner_than_due_and_are_dropped_without_a_slot(recording):
    with open_camera(recording, fps=50, speed=2) as camera:
        ring = armed(camera)
        for slot in range(6):
            camera.offer(slot)
        began = time.perf_counter()
        camera.start()
        assert [camera.receive(10).frame_id for _ in range(6)] == list(range(6))
        assert time.perf_counter() - began >= 0.05
        time.sleep(0.05)
        camera.offer(6)
        frame_id = camera.receive(10).frame_id
    assert frame_id >= 10
    np.testing.assert_array_equal(ring.slots[6], CUBE[frame_id % 5])


def test_frames_come_in_bursts_but_the_last_of_a_part_is_not_late(recording, monkeypatch):
    slept = []
    clock = SimpleNamespace(perf_counter=lambda: sum(slept), sleep=slept.append)
    monkeypatch.setattr(replay, "time", clock)
    with open_camera(recording, fps=1000) as camera:
        armed(camera)
        for slot in range(10):
            camera.offer(slot)
        camera.start()
        came = [sum(slept) for _ in range(10) if camera.receive(1)]
    assert came == pytest.approx([0, *[0.004] * 4, *[0.009] * 5])


@pytest.mark.parametrize(
    ("settings", "word"),
    [({}, "pass fps"), ({"trigger": "Line1"}, "no trigger"), ({"fps": 1, "speed": 0}, "speed")],
)
def test_refusals(recording, settings, word):
    with pytest.raises(InputError, match=word):
        open_camera(recording, **settings)
