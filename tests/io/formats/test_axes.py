import h5py
import numpy as np
import pytest

import pnpuct_gpu as pn
from tests.support.cubes import SMALL, SMALL_FLAGS, heated_cube
from tests.support.recording_files import (
    counts,
    time_last,
    write_hdf5,
    write_mat5,
    write_mat73,
    write_ptw,
    write_zarr,
)

CUBE = counts((6, 6, 6))


def sparse_npy(path, shape):
    np.lib.format.open_memmap(path, "w+", np.uint8, shape)
    return path


@pytest.mark.parametrize(
    ("stored", "expected", "shape"),
    [
        ((2480, 512, 640), 2480, (2480, 512, 640)),
        ((512, 640, 2480), 2480, (2480, 512, 640)),
        ((512, 640, 2600), 2480, (2600, 512, 640)),
        ((92, 480, 640), 92, (92, 480, 640)),
        ((480, 640, 92), 92, (92, 480, 640)),
        ((700, 480, 600), 620, (700, 480, 600)),
        ((100, 480, 640), None, (100, 480, 640)),
        ((50, 5, 7), 66, (50, 5, 7)),
    ],
)
def test_the_expected_count_finds_time(tmp_path, stored, expected, shape):
    path = sparse_npy(tmp_path / "run.npy", stored)
    assert pn.open_recording(path, expected_frames=expected).frames.shape == shape


@pytest.mark.parametrize(
    ("stored", "expected"),
    [
        ((66, 40, 66), 66),
        ((100, 480, 640), 92),
        ((610, 480, 640), 620),  # stopped early, or time last?
        ((80, 60, 66), 66),
        ((100, 100, 1000), None),
    ],
)
def test_two_readings_ask_for_axes(tmp_path, stored, expected):
    path = sparse_npy(tmp_path / "run.npy", stored)
    with pytest.raises(pn.InputError, match=r"pass axes with one of tyx .*, yxt "):
        pn.open_recording(path, expected_frames=expected)
    assert len(pn.open_recording(path, expected_frames=expected, axes="yxt").frames) == stored[2]


def test_process_tells_time_last_from_its_options(pnpuct, tmp_path):
    np.save(tmp_path / "run.npy", time_last(heated_cube()))
    outcome = pnpuct(
        "process", tmp_path / "run.npy", "-o", tmp_path / "o.h5", *SMALL_FLAGS, "--json"
    )
    assert outcome.assert_ok().json["shape"] == [SMALL.frames_per_period, 5, 7]


@pytest.mark.parametrize("axes", ["tyx", "txy", "ytx", "yxt", "xty", "xyt"])
def test_every_order_can_be_given_or_labelled(tmp_path, axes):
    stored = CUBE.transpose(["tyx".index(axis) for axis in axes])
    names = [{"t": "time"}.get(axis, axis) for axis in axes]
    np.save(tmp_path / "given.npy", stored)
    write_mat5(tmp_path / "given5.mat", {"T": stored})
    write_mat73(tmp_path / "given73.mat", {"T": stored})
    for path in tmp_path.glob("given*"):
        np.testing.assert_array_equal(pn.open_recording(path, axes=axes).frames[:], CUBE)
    write_hdf5(tmp_path / "said.h5", stored, attributes={"axes": axes.upper()})
    write_hdf5(tmp_path / "said_labels.h5", stored)
    with h5py.File(tmp_path / "said_labels.h5", "r+") as file:
        for dimension, name in zip(file["frames"].dims, names, strict=True):
            dimension.label = name
    write_zarr(tmp_path / "said3.zarr", stored, dimension_names=names)
    write_zarr(
        tmp_path / "said2.zarr", stored, zarr_format=2, attributes={"_ARRAY_DIMENSIONS": names}
    )
    for path in tmp_path.glob("said*"):
        np.testing.assert_array_equal(pn.open_recording(path).frames[:], CUBE)


@pytest.mark.parametrize("write", [write_mat5, write_mat73])
@pytest.mark.parametrize("expected", [None, 4, 6])
def test_matlab_keeps_its_order_when_all_sides_are_equal(tmp_path, write, expected):
    write(tmp_path / "run.mat", {"T": time_last(CUBE)})
    frames = pn.open_recording(tmp_path / "run.mat", expected_frames=expected).frames
    np.testing.assert_array_equal(frames[:], CUBE)


@pytest.mark.parametrize("write", [write_mat5, write_mat73])
def test_matlab_with_time_first_or_a_channel_axis(tmp_path, write):
    cube = counts()
    write(tmp_path / "first.mat", {"T": cube})
    write(tmp_path / "movie.mat", {"T": time_last(cube)[:, :, None, :]})
    for name in ("first.mat", "movie.mat"):
        frames = pn.open_recording(tmp_path / name, expected_frames=12).frames
        np.testing.assert_array_equal(frames[:], cube)


@pytest.mark.parametrize("write", [write_mat5, write_mat73])
def test_matlab_frames_are_not_tiled_by_columns(tmp_path, write):
    write(tmp_path / "run.mat", {"T": time_last(counts())})
    assert pn.open_recording(tmp_path / "run.mat").frames.chunks == (1, 5, 7)


def test_a_time_vector_marks_its_axis(tmp_path):
    cube = counts((4, 5, 7))
    np.savez(tmp_path / "run.npz", frames=time_last(cube), t=np.arange(4) / 8)
    np.testing.assert_array_equal(pn.open_recording(tmp_path / "run.npz").frames[:], cube)


def test_bad_axes_are_refused(pnpuct, tmp_path):
    np.save(tmp_path / "run.npy", CUBE)
    write_ptw(tmp_path / "run.ptw", CUBE)
    pnpuct("info", tmp_path / "run.npy", "--axes", "xyz").assert_refused("'xyz'", "such as yxt")
    pnpuct("info", tmp_path / "run.ptw", "--axes", "yxt").assert_refused("frame by frame")
