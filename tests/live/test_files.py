"""Recorded parts can be processed again, and finished files survive a crash."""

import json
import subprocess
import sys
from pathlib import Path

import h5py
import numpy as np
import pytest

from pnpuct_gpu import InputError, open_result
from pnpuct_gpu.live import LiveLoop, LiveOptions
from tests.support.rig import (
    EXCITATION,
    PART_FRAMES,
    StationCamera,
    filmed,
    inspected,
    station,
)


def jittered(number, stamp):
    return number, stamp + number * 7919 % 5 * 10**6


@pytest.mark.parametrize(
    "devices",
    [
        station,
        lambda: station(mishaps={2: "lost", 50: "lost", 90: "incomplete"}),
        lambda: station(mishaps={0: "lost"}),
        lambda: station(mishaps={0: jittered}),
        lambda: station(triggered=False, delay=4, mishaps={70: "skipped"}),
        lambda: station(triggered=False, mishaps={0: jittered}),
        lambda: (StationCamera(triggered=False).show(filmed(50)), None),
    ],
)
def test_processing_the_raw_file_gives_the_live_result(devices, pnpuct, tmp_path):
    (part,) = inspected(*devices(), output=tmp_path, record=tmp_path)
    assert part.valid
    pnpuct("process", part.raw_file, "-o", tmp_path / "again.h5").assert_ok()
    for result in map(open_result, (part.result_file, tmp_path / "again.h5")):
        np.testing.assert_array_equal(result.response[:], part.response)
        np.testing.assert_array_equal(result.mask, part.mask)
        assert (result.quality_ok, result.attributes["start"]) == (True, part.start)
        assert tuple(result.warnings) == part.warnings


def test_the_raw_file_holds_the_frames_that_came_with_their_stamps(tmp_path):
    camera, lamp = station(mishaps={50: "lost"})
    (part,) = inspected(camera, lamp, record=tmp_path)
    came = np.delete(np.arange(PART_FRAMES), 50)
    with h5py.File(part.raw_file) as file:
        np.testing.assert_array_equal(file["frames"], lamp.films[0][came])
        np.testing.assert_allclose(file["time"], came / 40)
        assert json.loads(file.attrs["losses"])["lost"] == 1


def test_an_invalid_part_is_recorded_and_has_no_result(pnpuct, tmp_path):
    devices = station(mishaps=dict.fromkeys(range(50, 60), "lost"))
    (part,) = inspected(*devices, output=tmp_path, record=tmp_path)
    assert [path.name for path in tmp_path.glob("part*")] == ["part-000001.raw.h5"]
    pnpuct("process", part.raw_file, "-o", tmp_path / "x.h5").assert_refused("too long to bridge")


def test_a_full_disk_ends_the_run_after_the_part_is_reported(tmp_path, monkeypatch):
    def full(*_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr("pnpuct_gpu.io.writers.hdf5.reserve", full)
    camera, lamp = station()
    parts = []
    with pytest.raises(InputError, match="disk is full"):
        LiveLoop(camera, EXCITATION, lamp, LiveOptions(parts=None, output=tmp_path)).run(
            parts.append
        )
    assert (parts[0].valid, parts[0].result_file, lamp.is_on) == (True, None, False)
    assert not list(tmp_path.glob("*part*"))


CRASHING = """
import os, sys
from pnpuct_gpu.io.writers.hdf5 import Hdf5Writer
from tests.support import rig

set_attributes = Hdf5Writer.set_attributes
Hdf5Writer.set_attributes = lambda writer, attributes: (
    os._exit(9) if writer.path.name == "part-000003.h5" else set_attributes(writer, attributes)
)
rig.inspected(*rig.station(), parts=None, output=sys.argv[1])
"""


def test_after_a_crash_finished_parts_are_whole_and_numbers_go_on(tmp_path):
    crashed = subprocess.run(
        [sys.executable, "-c", CRASHING, tmp_path], cwd=Path(__file__).parents[2], timeout=600
    )
    assert crashed.returncode == 9
    finished = sorted(tmp_path.glob("part*"))
    assert [path.name for path in finished] == ["part-000001.h5", "part-000002.h5"]
    (part,) = inspected(*station(), output=tmp_path)
    logged = list(map(json.loads, (tmp_path / "log.jsonl").read_text().splitlines()))
    assert [line["part"] for line in logged] == list(range(1, part.number + 1))
    assert [line["valid"] for line in logged] == [True, True, *[False] * (part.number - 3), True]
    assert "killed" in logged[2]["verdict"]["reason"]
    assert sorted(tmp_path.glob("*part*")) == [*finished, part.result_file]
    for path in finished:
        np.testing.assert_array_equal(open_result(path).response[:], part.response)
