"""Files written at format version 1 keep opening. Never regenerate them; add new ones beside."""

import os
import shutil
from pathlib import Path

import h5py
import numpy as np
import pytest

import pnpuct_gpu as pn
from pnpuct_gpu import analysis
from pnpuct_gpu.io.result import open_result
from pnpuct_gpu.simulate import Panel, Scene
from tests.support.oracle import assert_close, expected

STORED = Path(__file__).parent / "version-1"
EXCITATION = pn.Excitation(pn.legendre(11, first=-1), t_bit=1, fps=2)
EXCITATION_OF_THE_RECIPE = pn.Excitation(pn.legendre(31, first=-1), t_bit=1, fps=5)


def stored(name, dataset):
    with h5py.File(STORED / name) as file:
        return file[dataset][:]


def test_recording(pnpuct, tmp_path):
    with pn.open_recording(STORED / "recording.h5") as recording:
        assert (recording.excitation, recording.start, recording.units) == (EXCITATION, 3, "counts")
        np.testing.assert_array_equal(recording.frames[:], stored("recording.h5", "frames"))
    pnpuct("process", STORED / "recording.h5", "-o", tmp_path / "out.h5").assert_ok()
    assert_close(open_result(tmp_path / "out.h5").response[:], stored("result.h5", "response"))


@pytest.mark.parametrize("name", ["result.h5", "result.zarr"])
def test_result(pnpuct, tmp_path, name):
    result = open_result(STORED / name)
    assert (result.excitation, result.quality_ok, result.warnings) == (EXCITATION, True, [])
    assert_close(
        result.response[:], expected(stored("recording.h5", "frames"), EXCITATION, "matched", 3)
    )
    np.testing.assert_array_equal(result.times, np.arange(22) / 2)
    pnpuct("export", STORED / name, "-o", tmp_path / "curves.csv").assert_ok()


def test_recording_and_result_of_a_shot(pnpuct, tmp_path):
    pnpuct("process", STORED / "shot.h5", "-o", tmp_path / "out.h5").assert_ok()
    again, old = open_result(tmp_path / "out.h5"), open_result(STORED / "shot-result.h5")
    assert str(old.excitation) == str(again.excitation)
    assert_close(again.response[:], old.response[:])


def test_analysis(pnpuct, tmp_path):
    table = tmp_path / "peak.csv"
    pnpuct("export", STORED / "analysis.h5", "--dataset", "peak", "-o", table).assert_ok()
    peaks = stored("result.h5", "response").max(axis=0)
    np.testing.assert_allclose(np.loadtxt(table, delimiter=","), peaks, rtol=1e-6)


@pytest.mark.parametrize("name", ["recording.h5", "result.h5", "analysis.h5"])
def test_a_later_version_asks_for_an_upgrade(pnpuct, tmp_path, name):
    later = shutil.copy(STORED / name, tmp_path)
    with h5py.File(later, "r+") as file:
        file.attrs["format_version"] = 999
    pnpuct("export", later, "-o", tmp_path / "out.tif").assert_refused("version 999", "upgrade")


@pytest.mark.parametrize(("folder", "flags"), [("plain", []), ("judged", ["--threshold", 6])])
def test_a_batch_finds_its_results_up_to_date(pnpuct, tmp_path, folder, flags):
    """The archive has moved since; a checkout loses the input's time of change, which counts."""
    batch = shutil.copytree(STORED / "batch", tmp_path / "batch")
    os.utime(batch / "archive" / "run.h5", (1_700_000_000, 1_700_000_000))
    [result] = (batch / folder).glob("*.h5")
    before = result.read_bytes(), result.stat().st_mtime_ns
    command = ["batch", batch / "archive", "-o", batch / folder, *flags, "--json"]
    [file] = pnpuct(*command).assert_ok().json["files"]
    assert (file["status"], file["passed"] is None) == ("up to date", not flags)
    assert (result.read_bytes(), result.stat().st_mtime_ns) == before


def test_golden_part_and_recipe():
    """Taught on three simulated plates of 16 x 20 pixels, 2.8 mm thick."""

    def inspect(thickness):
        scene = Scene(Panel((16, 20), thickness), power=5000, seed=9)
        frames = scene.record(EXCITATION_OF_THE_RECIPE, 8).frames[:]
        return pn.inspect(frames, recipe=STORED / "part-number.toml")

    sound, thin = inspect(2.8e-3), inspect(2.2e-3)
    assert (sound.outcome, thin.outcome) == ("pass", "fail")
    assert sound.golden.power == pytest.approx(1, abs=0.01)
    assert "at most 4 mm" in sound.acceptance
    assert "trim" in sound.acceptance


def test_a_later_golden_part_asks_for_an_upgrade(tmp_path):
    later = shutil.copy(STORED / "golden.h5", tmp_path)
    with h5py.File(later, "r+") as file:
        file.attrs["format_version"] = 999
    with pytest.raises(pn.InputError, match=r"version 999.*upgrade"):
        analysis.open_golden(later)
