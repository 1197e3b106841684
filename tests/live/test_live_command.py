import json
import os
import sys

import numpy as np
import pytest

from pnpuct_gpu import open_result
from pnpuct_gpu.drivers import registry
from pnpuct_gpu.live import Status
from pnpuct_gpu.live.acquisition.part_recording import Losses
from tests.support import oracle
from tests.support.rig import EXCITATION, filmed, station

CODE = ["--code", "ls11-", "--t-bit", 0.25, "--fps", 40]
SMALL = [*CODE, "--size", "40x48", "--power", 2000, "--speed", "inf"]


def lines(said):
    return [json.loads(line) for line in said.assert_ok().out.splitlines()]


@pytest.fixture
def devices(monkeypatch):
    camera, lamp = station()
    opened = {"camera": camera, "heat source": lamp}
    monkeypatch.setattr(registry, "_factory", lambda _, what, name: lambda *_: opened[what])
    return ["--camera", "xeneth", "--source", "ni", *CODE]


@pytest.mark.parametrize(("panel", "passed"), [("--flaws", False), ("--sound", True)])
def test_the_simulator_gives_a_line_for_each_part(pnpuct, panel, passed):
    said = pnpuct("live", *SMALL, panel, "--parts", 2, "--threshold", 8)
    assert [(each["part"], each["passed"], each["simulated"]) for each in lines(said)] == [
        (1, passed, True),
        (2, passed, True),
    ]
    assert "ring: 488 frames" in said.err
    assert "none lost | parts 2" in said.err


def test_a_replay_takes_its_code_from_the_file(pnpuct, tmp_path):
    run = tmp_path / "run.h5"
    pnpuct("simulate", "-o", run, *CODE, "--size", "8x8", "--lead-in", 5).assert_ok()
    pnpuct("process", run, "-o", tmp_path / "offline.h5").assert_ok()
    (line,) = lines(pnpuct("live", "--camera", f"replay:{run}", "--speed", 50, "-o", tmp_path))
    assert line["start"] == 5
    live, offline = open_result(line["result_file"]), open_result(tmp_path / "offline.h5")
    np.testing.assert_array_equal(live.response[:], offline.response[:])


def test_a_replay_of_bare_frames(pnpuct, tmp_path):
    frames = filmed(lead_in=17)
    np.save(tmp_path / "run.npy", frames.transpose(1, 2, 0))
    camera = ["--camera", f"replay:{tmp_path / 'run.npy'}", "--axes", "yxt", "--speed", "inf"]
    pnpuct("live", *camera, "--fps", 40).assert_refused("--code")
    (line,) = lines(pnpuct("live", *camera, *CODE, "-o", tmp_path / "new" / "folder"))
    wanted = oracle.expected(frames[:, :2], EXCITATION, "matched", 17)
    oracle.assert_close(open_result(line["result_file"]).response[:, :2], wanted)


def test_each_line_on_stdin_begins_a_part(pnpuct, devices, monkeypatch):
    reading, writing = os.pipe()
    os.write(writing, b"go\r\n\n")
    os.close(writing)
    with os.fdopen(reading) as stdin:
        monkeypatch.setattr(sys, "stdin", stdin)
        said = pnpuct("live", *devices, "--step", "--parts", 0)
    assert [each["valid"] for each in lines(said)] == [True, True]


def test_the_status_line():
    status = Status(
        seconds=9,
        frames=360,
        rate=39.8,
        fill=0.25,
        losses=Losses(lost=2, overrun=7),
        parts=3,
        invalid=1,
        latency=0.314,
    )
    assert str(status) == (
        "40 frames/s | ring 25% | 2 lost, 7 overrun | parts 3 (1 invalid) | latency 0.31 s"
    )


@pytest.mark.parametrize(
    ("flags", "word"),
    [
        (["--camera", "flir"], "simulator, replay, aravis, xeneth"),
        (["--source", "lamp"], "none, ni, tiepie"),
        (["--camera", "replay:absent.h5"], "does not exist"),
        (["--trigger", "Line1"], "takes no --trigger"),
        (["--region", "0:,0:8"], "lacks an end"),
        (["--region", "8:4,0:8"], "height"),
        (["--set", "Gain"], "ExposureTime=800"),
        (["--roi", "0:99,0:8"], "outside"),
        (["--code", "ls13-"], "sidelobes"),
        (["--screen", 4], "--threshold"),
        (["--screen", 9, "--threshold", 6], "no lower"),
        (["--preview", "all"], "pick, average"),
        (["--buffers", 1], "at least 2"),
        (["--buffers", 10**9], "more memory"),
        (["--parts", -1], "--parts"),
        (["--pause", 1], "back to back"),
        (["--step"], "back to back"),
        (["--speed", "nan"], "speed"),
        (["-o", os.devnull], "cannot write"),
    ],
)
def test_refusals(pnpuct, flags, word):
    pnpuct("live", *SMALL, *flags).assert_refused(word)
