import pickle

import h5py
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import basic_indices

import pnpuct_gpu as pn
from pnpuct_gpu.io.frames import ArrayFrames, TransposedFrames
from pnpuct_gpu.io.frames.hdf5 import dataset_frames
from pnpuct_gpu.io.raw_cube import RawCube

CUBE = np.arange(6 * 5 * 4, dtype=">i2").reshape(6, 5, 4)


@pytest.fixture(scope="module", params=["raw", "headed", "transposed", "chunked", "contiguous"])
def frames(request, tmp_path_factory):
    path = tmp_path_factory.mktemp("frames") / "cube"
    if request.param == "raw":
        path.write_bytes(b"abc" + CUBE.tobytes())
        return RawCube(path, CUBE.shape, CUBE.dtype, offset=3)
    if request.param == "headed":
        path.write_bytes(b"".join(b"head!" + plane.tobytes() for plane in CUBE))
        return RawCube(path, CUBE.shape, CUBE.dtype, offset=5, plane_stride=5 + CUBE[0].nbytes)
    if request.param == "transposed":
        return TransposedFrames(ArrayFrames(CUBE.transpose(1, 2, 0)), "yxt")
    with h5py.File(path, "w", userblock_size=512) as file:
        chunks = (2, 2, 3) if request.param == "chunked" else None
        return dataset_frames(file.create_dataset("cube", data=CUBE, chunks=chunks))


@given(key=basic_indices(CUBE.shape) | st.lists(st.integers(-6, 5), min_size=1))
def test_slices_like_numpy_also_after_pickling(frames, key):
    for each in (frames, pickle.loads(pickle.dumps(frames))):
        np.testing.assert_array_equal(each[key], CUBE[key])
        assert np.shape(each[key]) == CUBE[key].shape


@pytest.mark.parametrize("key", [6, (0, 0, 0, 0), ([0], [1]), None])
def test_bad_indices(frames, key):
    with pytest.raises(IndexError):
        frames[key]


@given(
    st.tuples(
        *(st.lists(st.integers(0, n), min_size=2, max_size=2, unique=True) for n in CUBE.shape)
    )
)
def test_writing_a_box_changes_only_that_box(tmp_path_factory, edges):
    path = tmp_path_factory.getbasetemp() / "written"
    path.write_bytes(CUBE.tobytes())
    box = tuple(slice(*sorted(pair)) for pair in edges)
    wanted = CUBE.copy()
    wanted[box] *= -1
    RawCube(path, CUBE.shape, CUBE.dtype).write(*box, wanted[box])
    assert path.read_bytes() == wanted.tobytes()


@pytest.mark.parametrize("missing", [[], ["preadv", "pwrite"]], ids=["positioned", "seeking"])
def test_both_ways_to_reach_a_position(tmp_path, monkeypatch, missing):
    for name in missing:
        monkeypatch.delattr(f"os.{name}", raising=False)
    path, box = tmp_path / "cube", (slice(1, 4), slice(2, 4), slice(1, 3))
    path.write_bytes(CUBE.tobytes())
    cube, wanted = RawCube(path, CUBE.shape, CUBE.dtype), CUBE.copy()
    wanted[box] *= -1
    cube.write(*box, wanted[box])
    assert path.read_bytes() == wanted.tobytes()
    np.testing.assert_array_equal(cube.read(*box), wanted[box])


def test_file_that_shrinks_or_vanishes_while_open(tmp_path):
    path = tmp_path / "cube"
    path.write_bytes(CUBE.tobytes()[:-1])
    cube = RawCube(path, CUBE.shape, CUBE.dtype)
    with pytest.raises(pn.InputError, match=r"truncated: it has 239 bytes.*need 240"):
        cube[-1]
    path.unlink()
    with pytest.raises(pn.InputError, match="does not exist"):
        cube[0]
