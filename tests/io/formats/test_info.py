import numpy as np
import pytest

from pnpuct_gpu.io.result import open_result, save_result
from tests.support.cubes import SMALL_FLAGS
from tests.support.recording_files import counts, png, time_last, write_csv, write_ptw, write_tiff

CUBE = counts()


def test_stamps_are_held_against_the_header(pnpuct, tmp_path):
    write_ptw(tmp_path / "run.ptw", CUBE, 50 * np.delete(np.arange(13), 4))
    out = pnpuct("info", tmp_path / "run.ptw").assert_ok().out
    for words in ("12 frames of 5x7", "header says 40 frames/s and the stamps 20", "1 gap(s)"):
        assert words in out
    stamps = pnpuct("info", tmp_path / "run.ptw", "--json").json["stamps"]
    expected = {"fps": 20, "duration": 0.6, "shortest_step": 0.05, "longest_step": 0.1, "gaps": 1}
    assert stamps == pytest.approx(expected)


def test_a_coarse_clock_raises_no_warning(pnpuct, tmp_path):
    write_ptw(tmp_path / "run.ptw", CUBE, np.arange(12) * 25.02 + 0.9)
    assert pnpuct("info", tmp_path / "run.ptw", "--json").json["warnings"] == []


def test_single_images(pnpuct, tmp_path):
    write_tiff(tmp_path / "image.tif", CUBE[0])
    write_csv(tmp_path / "image.csv", CUBE[0])
    np.save(tmp_path / "image.npy", CUBE[0])
    np.save(tmp_path / "channel.npy", CUBE[0, ..., None])
    (tmp_path / "image.png").write_bytes(png(CUBE[0]))
    for path in tmp_path.iterdir():
        assert "1 frame of 5x7" in pnpuct("info", path).assert_ok().out


def test_candidates_are_shown_when_a_choice_is_needed(pnpuct, tmp_path):
    np.savez(tmp_path / "two.npz", hot=CUBE, cold=CUBE[:9])
    assert "--dataset cold  9x5x7 uint16" in pnpuct("info", tmp_path / "two.npz").assert_ok().out
    np.save(tmp_path / "last.npy", time_last(counts((30, 5, 7))))
    fields = pnpuct("info", tmp_path / "last.npy", "--json").json
    assert (fields["needs"], fields["candidates"]["yxt"]) == ("--axes", "30 frames of 5x7")


@pytest.mark.parametrize(("name", "container"), [("out.h5", "HDF5"), ("out.zarr", "Zarr")])
def test_our_own_files(pnpuct, tmp_path, name, container):
    pnpuct("simulate", "-o", tmp_path / "run.h5", "--size", "16x20", *SMALL_FLAGS).assert_ok()
    pnpuct("process", tmp_path / "run.h5", "-o", tmp_path / "a.h5", "--method", "lstsq").assert_ok()
    made = open_result(tmp_path / "a.h5")
    parts = made.response[:], made.times, made.mask, made.attributes
    save_result(tmp_path / name, *parts, mask_attributes={})
    recording = pnpuct("info", tmp_path / "run.h5", "--json").json
    assert (recording["shape"], recording["simulated"]) == ([66, 16, 20], True)
    result = pnpuct("info", tmp_path / name, "--json").json
    assert result["format"] == f"pnpuct result ({container})"
    assert (result["shape"], result["method"], result["fps"]) == ([33, 16, 20], "lstsq", 3)
    assert result["excitation"] == recording["excitation"]
    truth = pnpuct("info", tmp_path / "run.h5", "--dataset", "truth").assert_ok()
    assert "33 frames of 16x20" in truth.out
