"""A verdict from the compact response is the one that the full response gives, for one pass."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

import pnpuct_gpu as pn
from pnpuct_gpu.bench.verdicts import agree
from pnpuct_gpu.io.frames import ArrayFrames
from pnpuct_gpu.io.recording import Recording
from pnpuct_gpu.simulate import Scene, nine_flaw_panel, random_scene

EXCITATION, START = pn.Excitation(pn.legendre(31, -1), 1, 10), 10
CASES = {"plain": {}, "sought": {"start": "auto"}, "gaps": {}, "region": {"roi": "3:45,2:61"}}


class Counted(ArrayFrames):
    samples = 0

    def read(self, *box):
        self.samples += (values := super().read(*box)).size
        return values


@cache
def filmed(rig):
    return random_scene(5, rig, flaws=2, shape=(48, 64)).record(EXCITATION, START).frames[:]


def recording(rig="warm", case="plain"):
    kept = np.arange(len(filmed(rig)))
    kept = np.delete(kept, np.s_[35::90]) if case == "gaps" else kept
    frames, times = Counted(filmed(rig)[kept]), kept / EXCITATION.fps
    return Recording(frames, "array", times=times, excitation=EXCITATION, start=START)


@pytest.mark.parametrize("case", CASES)
@pytest.mark.parametrize(
    ("method", "drift"), [("lstsq", True), ("lstsq", False), ("matched", True), ("cyclic", False)]
)
def test_it_agrees_with_the_full_response_after_one_pass(case, method, drift):
    options = CASES[case] | {"method": method, "drift": drift}
    compact = pn.inspect(source := recording(case=case), **options)
    assert compact.outcome == "fail"
    assert agree(compact, pn.process(recording(case=case), **options).inspect())
    assert source.frames.samples < 1.3 * source.frames.size


@pytest.mark.parametrize("name", ["barker13:t_bit=1,cooling=20", "pulse:length=2,cooling=20"])
def test_shots_and_plain_pulses_agree_too(name):
    source = Scene(nine_flaw_panel((48, 64)), power=3000).record(pn.shot(name, 10), START)
    source = replace(source, frames=ArrayFrames(source.frames[:]))
    full = pn.process(source, pulse="auto" if "pulse" in name else None).inspect()
    assert full.indications
    assert agree(pn.inspect(source), full)


def test_drift_is_named_or_taken_out_and_a_stored_result_knows_it(tmp_path):
    left = pn.process(recording(), method="lstsq", output=tmp_path / "left.h5")
    removed = pn.process(recording(), method="lstsq", drift=True, output=tmp_path / "removed.zarr")
    assert left.quality_ok
    assert any("drift=True" in warning for warning in left.warnings)
    assert not removed.warnings
    truth = random_scene(5, "warm", flaws=2, shape=(48, 64)).truth(EXCITATION)[:]
    at_rest = pn.process(recording("good"), method="lstsq").response  # with the same noise
    before, after = (np.std(each.response[:] - at_rest) for each in (left, removed))
    assert np.std(removed.response[:] - truth) < 0.02 * truth.max()
    assert before > 2 * after
    assert agree(pn.open_result(tmp_path / "left.h5").inspect(), removed.inspect())
