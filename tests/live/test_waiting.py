"""Every wait has a limit and an outcome, and the shutter keeps out of the parts."""

import threading
from dataclasses import replace

import numpy as np
import pytest

from pnpuct_gpu.drivers import DeviceError
from pnpuct_gpu.live import LiveLoop
from tests.support.rig import (
    EXCITATION,
    PART_FRAMES,
    StationCamera,
    filmed,
    inspected,
    station,
    without_rest,
)


def asked_for(camera, source, ids, error, **options):
    parts, ids = [], iter(ids)
    loop = LiveLoop(camera, EXCITATION, source, without_rest(parts=None, **options))
    with pytest.raises(DeviceError, match=error):
        loop.run(parts.append, is_part_ready=lambda: next(ids, False))
    return [(part.part_id, part.valid, part.warnings[0]) for part in parts]


def test_a_dead_lamp_outside_gives_each_announced_part_an_outcome():
    camera = StationCamera(triggered=False)
    parts = asked_for(camera, None, "ABC", "3 parts in a row", max_wait=0.05)
    assert [(*part[:2], part[2][:15]) for part in parts] == [
        (each, False, "no heating came") for each in "ABC"
    ]


def test_the_wait_for_a_part_that_nobody_announces_ends():
    with pytest.raises(DeviceError, match=r"no part was heated for 0\.05 s"):
        inspected(StationCamera(triggered=False), max_wait=0.05)


@pytest.mark.parametrize("frames", [0, 100])
def test_a_triggered_camera_that_dies_under_heat_from_outside(frames):
    camera = StationCamera(triggered=True, mishaps={frames: "vanish"}).show(filmed())
    limit = {"timeout": 0.05} if frames else {"max_wait": 0.05}
    ((part_id, valid, why),) = asked_for(camera, None, "A", "trigger wire", **limit)
    assert (part_id, valid, "no whole frame" in why) == ("A", False, True)


def test_triggers_from_outside_may_end_with_the_code():
    camera = StationCamera(triggered=True).show(filmed(lead_out=0))
    assert inspected(camera, timeout=0.05)[0].valid


def test_a_triggered_camera_is_asked_between_parts_whether_it_is_there():
    def gone():
        raise DeviceError("unplugged")

    camera, lamp = station()
    camera.check = gone
    assert asked_for(camera, lamp, "", "unplugged", timeout=0.05) == []
    assert not lamp.films


def test_a_driver_that_hangs_for_good(monkeypatch):
    monkeypatch.setattr("pnpuct_gpu.live.loop._HUNG_SECONDS", 0.5)
    camera, lamp = station()
    receive, freed = camera.receive, threading.Event()
    camera.receive = lambda timeout: (lamp.is_on and freed.wait(), receive(timeout))[1]
    parts = asked_for(camera, lamp, "A", "hung", timeout=0.05)
    freed.set()
    assert ([part[:2] for part in parts], lamp.is_on) == ([("A", False)], False)


@pytest.mark.parametrize(("every", "after_parts"), [(1e-9, {0, 1}), (np.inf, {0})])
def test_the_shutter_runs_between_parts_only(every, after_parts):
    camera, lamp = station(shutter_seconds=0.01)
    shown_at = []
    camera.correct = lambda: shown_at.append(camera.shown)
    inspected(camera, lamp, parts=2, shutter_every=every)
    assert {shown / PART_FRAMES for shown in shown_at} == after_parts


def test_8_bit_video_is_warned_of():
    camera = StationCamera(triggered=True).show((filmed() - filmed().min()) // 16)
    camera.info = replace(camera.info, dtype=np.dtype("u1"))
    camera.offer = camera._slots.append
    assert "automatic gain" in inspected(camera)[0].warnings[0]
