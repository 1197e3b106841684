"""A rehearsed shift: the real command under a Modbus controller, on simulated parts.

`python -m tests.support.shift PARTS FOLDER` needs a small disk of its own at FOLDER/disk, which
`rehearse` mounts. The station runs as a process of its own, whose camera and lamp learn from a
file what is on the table.
"""

import json
import os
import signal
import subprocess
import sys
import time
from collections import Counter
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import h5py
import numpy as np
import psutil

from pnpuct_gpu import simulate
from pnpuct_gpu.cli import app
from pnpuct_gpu.drivers import registry
from tests.support import rig
from tests.support.controller import DONE, FAULT, READY, ModbusController, free_port
from tests.support.tools import require_tool

ROOT = Path(__file__).parents[2]
SHAPE = (40, 48)
# What is on the table, the film that shows it, and the outcome that it must get.
CASES = {
    "sound": ("sound", "pass"),
    "flawed": ("flawed", "fail"),
    "dead lamp": ("dead", "inconclusive"),
    "warm": ("warm", "pass"),
    "missing": ("missing", "inconclusive"),
    "warm and flawed": ("warm flawed", "fail"),
    "a lost frame": ("sound", "pass"),
    "many lost frames": ("sound", "inconclusive"),
    "full disk": ("sound", "inconclusive"),
    "killed": ("sound", "inconclusive"),
}
_LOST = {"a lost frame": [95], "many lost frames": range(90, 110)}
_OPENING = [*CASES, "sound", *["dead lamp"] * 3, "sound"]
_TAKES = 25  # parts of a kind differ in their noise
_MOUNT = 'mount -t tmpfs -o size=8m none "$0" && exec "$@"'


def rehearse(parts, folder):
    """The shift's figures, once all that must hold of it has been checked."""
    (folder / "disk").mkdir()
    private = ["unshare", "-rm", "sh", "-c", _MOUNT, folder / "disk"]
    can_mount = sys.platform == "linux" and not subprocess.run([*private, "true"]).returncode
    require_tool(can_mount, "unshare, and the right to mount a small disk")
    command = [*private, sys.executable, "-m", "tests.support.shift", str(parts), folder]
    done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr[-4000:]
    return json.loads(done.stdout)


def _plan(parts):
    """The last two thirds have no kill, so that they show how the memory goes."""
    shares = np.array([60, 12, 2, 8, 3, 4, 6, 3, 1, 1]) / 100
    drawn = np.random.default_rng(0).choice(list(CASES), parts, p=shares).tolist()
    cases = [*_OPENING, *drawn][:parts]
    late = max(len(_OPENING), parts // 3)
    return cases[:late] + [each.replace("killed", "sound") for each in cases[late:]]


def _film(folder, takes):
    flaw = simulate.Delamination(simulate.Ellipse(20, 30, 10, 10), depth=0.5e-3)
    plate = simulate.Part(simulate.Rectangle.filling(SHAPE))
    sound, flawed = (
        simulate.SolidScene(part, SHAPE, power=4000)
        for part in (plate, replace(plate, flaws=[flaw]))
    )
    warm = simulate.Rig(warm=2, warm_time=30)
    levels = np.pad(rig.EXCITATION.frame_levels(), (rig.LEAD_IN, 2))
    scenes = {
        "sound": sound,
        "flawed": flawed,
        "warm": replace(sound, rig=warm),
        "warm flawed": replace(flawed, rig=warm),
        "missing": replace(sound, rig=simulate.Rig(gain=0.02)),  # the far wall warms a little
        "dead": sound,
    }
    for name, scene in scenes.items():
        played = levels * (name != "dead")
        films = [scene.film(played, rig.EXCITATION.fps, take=take)[:] for take in range(takes)]
        np.save(folder / f"{name}.npy", films)


class _Lamp(rig.Lamp):
    """It stays as it is when the station dies."""

    def __init__(self, camera, folder):
        super().__init__(camera)
        self._folder = folder
        self.off()

    def start(self):
        (self._folder / "heater").write_text("on")
        index, case = json.loads((self._folder / "table").read_text())
        if case == "killed":
            os.kill(os.getpid(), signal.SIGKILL)
        if case == "full disk":
            with suppress(OSError), (self._folder / "disk" / "filler").open("wb", 0) as filler:
                while filler.write(bytes(4096)):
                    pass
        films = np.load(self._folder / f"{CASES[case][0]}.npy", mmap_mode="r")
        self.camera.mishaps = {self.camera.shown + n: "lost" for n in _LOST.get(case, ())}
        self.camera.show(np.array(films[index % len(films)]))

    def off(self):
        super().off()
        (self._folder / "heater").write_text("off")


def _station(port, folder):
    camera = rig.StationCamera(triggered=True, scene=simulate.Scene(simulate.Panel(SHAPE)))

    def open_camera(*_):
        camera._slots.clear()
        return camera

    drivers = {"camera": open_camera, "heat source": lambda *_: _Lamp(camera, folder)}
    registry._factory = lambda _, what, name: drivers[what]
    flags = ["--camera", "xeneth", "--source", "ni", *rig.CODE_FLAGS, "--min-pause", 0]
    flags += ["--controller", f"modbus:{port}", "--controller-timeout", 600, "--timeout", 600]
    sys.argv[1:] = map(str, ["live", *flags, "-o", folder / "disk"])
    app.main()


class _Line:
    def __init__(self, folder):
        self.folder, self.port, self.faults = folder, free_port(), Counter()
        self.station = None

    def start_station(self):
        command = [sys.executable, "-m", "tests.support.shift", f"port={self.port}", self.folder]
        self.station = subprocess.Popen(command, stdout=subprocess.DEVNULL)
        self.plc = ModbusController(self.port, lambda: self.station.poll() is None)
        assert self.heater == "off"

    @property
    def heater(self):
        return (self.folder / "heater").read_text()

    def inspect(self, index, case, part_id):
        """What the controller is told."""
        while (now := self.plc.await_state(READY, FAULT)).state == FAULT:
            self.faults[now.fault] += 1
            (self.folder / "disk" / "filler").unlink(missing_ok=True)
            self.plc.reset()
        (self.folder / "table").write_text(json.dumps([index, case]))
        if case != "killed":
            return self.plc.inspect(part_id).outcome
        with suppress(ConnectionError):
            self.plc.start(part_id)
            self.plc.await_state(DONE)
        assert (self.station.wait(), self.heater) == (-signal.SIGKILL, "on")
        self.start_station()
        return "inconclusive"


def _shift(parts, folder):
    plan = {f"SN {index:05}": case for index, case in enumerate(_plan(parts))}
    _film(folder, min(_TAKES, 1 + parts // 20))
    line, memory, began = _Line(folder), [], time.monotonic()
    try:
        line.start_station()
        for index, (part_id, case) in enumerate(plan.items()):
            told = line.inspect(index, case, part_id)
            assert told == CASES[case][1], (part_id, case, told)
            stored = []
            for path in (folder / "disk").glob("part-*.h5"):  # they go to the archive
                with h5py.File(path) as file:
                    stored.append(
                        (file.attrs["part_id"], json.loads(file.attrs["verdict"])["outcome"])
                    )
                path.unlink()
            assert stored == [(part_id, told)] or (told, stored) == ("inconclusive", [])
            memory.append(psutil.Process(line.station.pid).memory_info().rss)
        line.station.terminate()
        assert (line.station.wait(), line.heater) == (128 + signal.SIGTERM, "off")
    finally:
        line.station.kill()
    logged = list(map(json.loads, (folder / "disk" / "log.jsonl").read_text().splitlines()))
    assert [(each["part"], each["part_id"], each["outcome"]) for each in logged] == [
        (number, part_id, CASES[case][1]) for number, (part_id, case) in enumerate(plan.items(), 1)
    ]
    figures = {"cases": Counter(plan.values()), "faults": line.faults}
    figures["seconds"] = time.monotonic() - began
    figures["memory"] = memory
    print(json.dumps(figures))


if __name__ == "__main__":
    _run = _station if sys.argv[1].startswith("port=") else _shift
    _run(int(sys.argv[1].removeprefix("port=")), Path(sys.argv[2]))
