"""A simulated inspection station: a lamp, and a camera that films what the lamp does to a panel.

Its time is the camera's frame count, so tests come out the same however busy the machine is.
"""

import threading
import time
from collections import deque

import numpy as np

import pnpuct_gpu as pn
from pnpuct_gpu.drivers import Arrival, Camera, CameraInfo, HeatSource, registry
from pnpuct_gpu.live import LiveLoop, LiveOptions
from pnpuct_gpu.simulate import Panel, Scene
from tests.support import oracle

EXCITATION = pn.Excitation(pn.legendre(11, first=-1), t_bit=0.25, fps=40)
CODE_FLAGS = ["--code", "ls11-", "--t-bit", 0.25, "--fps", 40]
SCENE = Scene(Panel((12, 16)), power=8000)
LEAD_IN = 8
PART_FRAMES = LEAD_IN + EXCITATION.total_frames + 2


def filmed(lead_in=LEAD_IN, lead_out=2, scene=SCENE, excitation=EXCITATION):
    return scene.film(np.pad(excitation.frame_levels(), (lead_in, lead_out)), excitation.fps)[:]


def assert_right(part, frames, start=LEAD_IN, tolerance=1e-4, method="matched"):
    """Against the method's definition, on the frames as they were before anything befell them."""
    assert part.valid, part.warnings
    wanted = oracle.expected(frames[:, ::5, ::5], EXCITATION, method, start)
    oracle.assert_close(part.response[:, ::5, ::5], wanted, tolerance)


def without_rest(**options):
    return LiveOptions(**{"min_pause": 0} | options)


def inspected(camera, source=None, excitation=EXCITATION, **options):
    """The parts of a whole run."""
    parts = []
    LiveLoop(camera, excitation, source, without_rest(**options)).run(parts.append)
    return parts


def wait_until(condition):
    deadline = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.002)


class Lamp(HeatSource):
    """It stays on until it is switched off, as the worst of generators might."""

    name = "test lamp"
    on_off = True

    def __init__(self, camera, *, has_frame_clock=True, delay=0, scene=SCENE):
        self.camera, self.has_frame_clock = camera, has_frame_clock
        self._delay, self._scene = delay, scene  # in frames, from `start` until it plays
        self.is_on = False
        self.films = []

    def load(self, waveform):
        assert (waveform.trigger is not None) == (
            self.has_frame_clock and self.camera.info.triggered
        )
        per_frame = round(waveform.rate / EXCITATION.fps)
        self._levels = np.pad(waveform.levels[::per_frame], (self._delay, 0))

    def start(self):
        self.is_on = True
        cooling = 0 if self.camera.info.triggered else 30
        self.films.append(self._scene.film(np.pad(self._levels, (0, cooling)), EXCITATION.fps)[:])
        self.camera.show(self.films[-1])

    def is_playing(self):
        return bool(self.camera.scenes)

    def off(self):
        self.is_on = False
        self.camera.scenes.clear()  # the next part is moved in

    def close(self):
        self.off()


class StationCamera(Camera):
    """Films what it is shown; without a trigger, a cold panel in between.

    `mishaps` names what befalls the nth shown frame: lost, incomplete, twice, thrice, swapped with
    the next, skipped (not even counted), vanish, or a function that from then on alters the id
    and the timestamp.
    """

    def __init__(self, *, triggered, mishaps=None, first_id=65400, idle=True, scene=SCENE, **info):
        info = {"shape": scene.panel.shape, "id_period": 65535} | info
        self.info = CameraInfo(
            name="test camera", dtype=np.dtype("u2"), triggered=triggered, simulated=True, **info
        )
        self.mishaps = mishaps or {}
        self.scenes = deque()
        self.idle = idle and not triggered
        self.shown = self.taken = 0
        self.is_running = False
        self.on_stop = lambda: None
        self._id = first_id
        self._cold = scene.film(np.zeros(16), EXCITATION.fps)[:]
        self._alter = lambda frame_id, timestamp: (frame_id, timestamp)
        self._slots, self._sent = deque(), deque()
        self._vanished = False
        self._thread = None

    def show(self, frames):
        self.scenes.extend(frames)
        return self

    def arm(self, ring):
        self._ring = ring

    def offer(self, slot):
        assert slot not in self._slots
        self._ring.slots[slot] = 0xDEAD  # a lent slot may be written to at any time
        self._slots.append(slot)

    def start(self):
        self.is_running, self._thread = True, threading.current_thread()

    def receive(self, timeout):
        assert threading.current_thread() is self._thread
        while self._slots and not self._sent and timeout and self._take():
            pass
        if not (self._slots and self._sent):
            time.sleep(timeout)
            return None
        image, frame_id, timestamp = self._sent.popleft()
        slot = self._slots.popleft()
        if image is None:
            return Arrival(slot, False)
        self._ring.slots[slot] = image
        return Arrival(slot, True, frame_id, timestamp)

    def stop(self):
        self.on_stop()
        self.is_running = False

    def close(self):
        self.stop()

    def _take(self):
        mishap = self.mishaps.get(self.shown) if self.scenes else None
        self._vanished |= mishap == "vanish"
        if self._vanished or not (self.scenes or self.idle):
            return False
        if self.scenes:
            image = self.scenes.popleft()
            self.shown += 1
        else:
            image = self._cold[self.taken % len(self._cold)]
            time.sleep(0.001)
        self.taken += 1
        self._id += mishap != "skipped"
        self._alter = mishap if callable(mishap) else self._alter
        timestamp = 10**15 + round(self.taken * 1e9 / EXCITATION.fps)
        frame_id, timestamp = self._alter(self._id, timestamp)
        timestamp %= self.info.clock_period or 2**64
        frame = (image, 1 + (frame_id - 1) % self.info.id_period, timestamp)
        if mishap == "swapped":
            self._take()
        copies = {"lost": 0, "skipped": 0, "twice": 2, "thrice": 3}.get(mishap, 1)
        self._sent.extend([(None, 0, 0) if mishap == "incomplete" else frame] * copies)
        return True


def station(*, triggered=True, delay=0, scene=SCENE, **camera):
    camera = StationCamera(triggered=triggered, scene=scene, **camera)
    return camera, Lamp(camera, delay=delay, scene=scene)


def plug_in(monkeypatch, **rig):
    """The flags with which `live` opens a test station, and its lamp."""
    camera, lamp = station(**rig)
    opened = {"camera": camera, "heat source": lamp}
    monkeypatch.setattr(registry, "_factory", lambda _, what, name: lambda *_: opened[what])
    return ["--camera", "xeneth", "--source", "ni", "--min-pause", 0, *CODE_FLAGS], lamp
