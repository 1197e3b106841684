"""Folders in every format, names that count within a second, and stacks in pieces."""

import numpy as np
import pytest

import pnpuct_gpu as pn
from pnpuct_gpu.io.identity import source_identity
from pnpuct_gpu.io.opening import looks_like_recording
from tests.support.cubes import SMALL_FLAGS, heated_cube
from tests.support.exports import fff_block, jpeg, pgm, write_video
from tests.support.recording_files import (
    counts,
    time_last,
    write_csv,
    write_fff,
    write_folder,
    write_hdf5,
    write_mat5,
    write_tiff,
)

CUBE = counts((18, 5, 7))
FRAME_WRITERS = {
    "npy": lambda path, frame, n: np.save(path, frame),
    "npz": lambda path, frame, n: np.savez(path, frame=frame, time=n / 40),
    "mat": lambda path, frame, n: write_mat5(path, {f"Frame{n}": frame}),
    "h5": lambda path, frame, n: write_hdf5(path, frame),
    "pgm": lambda path, frame, n: path.write_bytes(pgm(frame)),
    "seq": lambda path, frame, n: path.write_bytes(fff_block(frame, 25 * n)),
    "jpg": lambda path, frame, n: path.write_bytes(jpeg(frame, 25 * n, as_png=n % 2)),
    "raw": lambda path, frame, n: frame.tofile(path),
}


def assert_read(path, cube=CUBE, **options):
    recording = pn.open_recording(path, **options)
    np.testing.assert_array_equal(recording.frames[:], cube)
    return recording


@pytest.mark.parametrize("suffix", FRAME_WRITERS)
def test_a_folder_of_any_format(tmp_path, suffix):
    for number, frame in enumerate(CUBE):
        FRAME_WRITERS[suffix](tmp_path / f"img{number}.{suffix}", frame, number)
    recording = assert_read(tmp_path, **{"raw_shape": (5, 7)} if suffix == "raw" else {})
    assert recording.warnings == []
    if suffix in ("npz", "seq", "jpg"):
        np.testing.assert_allclose(recording.times, np.arange(18) / 40)
    assert looks_like_recording(tmp_path) == (suffix != "raw")
    before = source_identity(tmp_path)
    write_hdf5(tmp_path / "result.h5", CUBE)
    assert source_identity(tmp_path) == before


def test_dataset_names_the_array_in_each_file(tmp_path):
    for number, frame in enumerate(CUBE):
        write_mat5(tmp_path / f"{number}.mat", {"T": frame, "dark": frame * 0})
    assert_read(tmp_path, dataset="T")
    assert_read(tmp_path, dataset="#.mat:T")


def named_by_second(folder, suffix, rate=4):
    for number, frame in enumerate(CUBE):
        second, place = divmod(57 * rate + 2 + number, rate)
        place -= 2 * (second == 57)
        name = f"Record_2024-03-05_10-{14 + second // 60}-{second % 60:02}{suffix(place)}.csv"
        write_csv(folder / name, frame)


@pytest.mark.parametrize(
    "suffix",
    [
        lambda n: f"_{n - 1}" if n else "",
        lambda n: f" ({n + 1})" if n else "",
        lambda n: f"-{n}" if n else "",
        lambda n: f"_{n:03}",
    ],
)
def test_frames_that_are_counted_within_each_second(tmp_path, suffix):
    named_by_second(tmp_path, suffix)
    recording = assert_read(tmp_path)
    assert (recording.fps, recording.warnings) == (4, [])
    assert_read(tmp_path, dataset="Record_*.csv")
    (tmp_path / f"Record_2024-03-05_10-14-59{suffix(3)}.csv").unlink()
    assert "3 to 4 frames in each" in pn.open_recording(tmp_path).warnings[0]
    (tmp_path / f"Record_2024-03-05_10-15-00{suffix(1)}.csv").unlink()
    with pytest.raises(pn.InputError, match="lacks a frame between"):
        pn.open_recording(tmp_path)


def test_runs_that_are_named_after_their_start_stay_apart(pnpuct, tmp_path):
    for start in ("20240305_101500", "20240305_101742"):
        write_folder(tmp_path, CUBE, start + "_{:04}.tif")
    assert len(pnpuct("info", tmp_path, "--json").json["candidates"]) == 2
    recording = assert_read(tmp_path, dataset="20240305_101742_*.tif")
    assert recording.warnings[0].startswith("18 files are left out")


@pytest.mark.parametrize(
    ("names", "write"),
    [
        (["a.tif", "a_X2.tif", "a_X3.tif"], write_tiff),
        (["a_MMStack.ome.tif", "a_MMStack_1.ome.tif"], write_tiff),
        (["run7.npy", "run7 (2).npy", "run7 (3).npy"], np.save),
        (["a_part9.h5", "a_part10.h5"], write_hdf5),
        (["a.mat", "a-1.mat"], lambda path, cube: write_mat5(path, {"T": time_last(cube)})),
        (["a001.seq", "a002.seq"], lambda path, cube: write_fff(path, cube, [0] * 9)),
        (["a0.mkv", "a1.mkv"], write_video),
    ],
)
def test_a_stack_in_pieces(tmp_path, names, write):
    for name, piece in zip(names, np.array_split(CUBE, len(names)), strict=True):
        write(tmp_path / name, piece)
    assert assert_read(tmp_path).warnings == []


def test_a_missing_piece_is_refused(pnpuct, tmp_path):
    for name in ("a.tif", "a_1.tif", "a_2.tif", "a_4.tif"):
        write_tiff(tmp_path / name, CUBE)
    assert "a_1.tif is not read" in pn.open_recording(tmp_path / "a.tif").warnings[0]
    pnpuct("info", tmp_path).assert_refused("lacks 1 file(s) between a_2.tif and a_4.tif")


def test_whole_recordings_are_not_joined_into_one_part(pnpuct, tmp_path):
    for number in (1, 2):
        np.save(tmp_path / f"part{number}.npy", heated_cube(seed=number))
    pnpuct("inspect", tmp_path, *SMALL_FLAGS).assert_refused("whole run", "pnpuct batch")
    assert not looks_like_recording(tmp_path)


def test_what_is_left_out_is_counted(tmp_path):
    write_folder(tmp_path, CUBE)
    for number in range(18):
        (tmp_path / f"frame_{number}.jpg").write_bytes(jpeg())
    write_tiff(tmp_path / "dark.tif", CUBE[0])
    assert assert_read(tmp_path).warnings[0].startswith("19 files are left out of the series: dark")
