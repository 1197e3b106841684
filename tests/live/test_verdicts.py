"""The preview, and pass or fail."""

import math

import numpy as np
import pytest

import pnpuct_gpu as pn
from pnpuct_gpu import open_result
from pnpuct_gpu.analysis.verdict import InspectionOptions
from pnpuct_gpu.drivers import ReplayCamera
from pnpuct_gpu.io.frames import ArrayFrames
from pnpuct_gpu.live import LiveLoop, LiveOptions
from pnpuct_gpu.prepare.options import PrepareOptions
from pnpuct_gpu.simulate import Flaw, Panel, Scene
from tests.support import oracle
from tests.support.rig import EXCITATION, LEAD_IN, inspected, station

SOUND = Scene(Panel((40, 48)), power=2000)
FLAWED = Scene(Panel((40, 48), flaws=(Flaw(y=15, x=30, side=8, depth=3e-4),)), power=2000)
THRESHOLD = InspectionOptions(threshold=7)


def test_a_verdict_needs_a_threshold():
    assert inspected(*station(scene=FLAWED))[0].passed is None
    assert inspected(*station(scene=SOUND), inspection=THRESHOLD)[0].passed is True
    (part,) = inspected(*station(scene=FLAWED), inspection=THRESHOLD)
    (found,) = part.verdict.indications
    assert (part.passed, round(found.y), round(found.x)) == (False, 15, 30)


def test_a_part_that_fails_its_checks_never_passes():
    camera, lamp = station(scene=Scene(SOUND.panel, power=10**5))
    (part,) = inspected(camera, lamp, inspection=InspectionOptions(threshold=1e9))
    assert (part.valid, part.passed) == (False, False)
    assert "saturated" in " ".join(part.warnings)


@pytest.mark.parametrize("mode", ["pick", "average"])
def test_the_preview_comes_first_and_decides(mode, tmp_path):
    camera, lamp = station()
    seen = []

    def decide(part):
        seen.append(part)
        return [None, False, True][part.number - 1]

    options = LiveOptions(parts=3, preview=mode, output=tmp_path)
    LiveLoop(camera, EXCITATION, lamp, options).run(seen.append, on_preview=decide)
    assert [len(part.response) for part in seen] == [11, 110, 11, 11, 11, 110]
    wanted = pn.preview(lamp.films[0], EXCITATION, mode, backend="reference", start=LEAD_IN)
    oracle.assert_close(seen[0].response, wanted)
    assert open_result(seen[3].result_file).attributes["preview"] == seen[3].preview == mode


@pytest.mark.parametrize(("scene", "passed"), [(SOUND, True), (FLAWED, False)])
def test_only_a_suspect_preview_gets_the_full_analysis(scene, passed):
    (part,) = inspected(*station(scene=scene), inspection=THRESHOLD, screen=6)
    assert (part.passed, len(part.response)) == (passed, 11 if passed else 110)


@pytest.mark.parametrize("roi", [None, "10:30,20:44"])
def test_bad_pixels_are_masked_and_repaired(roi, monkeypatch):
    # Slots for the whole part, so that a busy machine drops no frame.
    monkeypatch.setattr("pnpuct_gpu.live.acquisition.intake._LENT_SECONDS", 60)
    recording = SOUND.record(EXCITATION, LEAD_IN)
    frames = recording.frames[:]
    frames[:, 17, 25] = 8000
    recording.frames = ArrayFrames(frames)
    preparing = PrepareOptions(roi=roi, repair=True)
    for speed in (math.inf, 10):  # in the second, statistics are gathered while frames arrive
        (part,) = inspected(ReplayCamera(recording, speed=speed), preparing=preparing)
        y, x = (7, 5) if roi else (17, 25)
        assert np.argwhere(part.mask).tolist() == [[y, x]]
        oracle.assert_close(part.response[:, y, x], part.response[:, y, x + 1], 0.1)
