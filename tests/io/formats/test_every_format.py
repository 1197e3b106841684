"""What holds for every reader."""

import pickle
import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import pnpuct_gpu as pn
from pnpuct_gpu import open_result
from pnpuct_gpu.io.opening import looks_like_recording
from tests.support.cubes import SMALL, SMALL_FLAGS, heated_cube
from tests.support.recording_files import WRITERS, counts

CUBE = counts((12, 48, 64))
FILES = [name for name in WRITERS if "." in name and not name.endswith(".zarr")]


@pytest.fixture(params=WRITERS)
def saved(request, tmp_path):
    WRITERS[request.param](tmp_path / request.param, CUBE)
    return tmp_path / request.param


def test_frames_come_back_from_threads_and_from_a_pickle(saved):
    with pn.open_recording(saved) as recording:
        frames = recording.frames
        np.testing.assert_array_equal(frames[:], CUBE)
        assert recording.warnings == []
        boxes = [np.s_[t : t + 5, t : 2 * t + 1, 3:9] for t in (7, 0, 3, 11, 5, 1)] * 3
        with ThreadPoolExecutor(4) as pool:
            for box, values in zip(boxes, pool.map(frames.__getitem__, boxes), strict=True):
                np.testing.assert_array_equal(values, CUBE[box])
        pickled = pickle.dumps(frames)
    assert len(pickled) < CUBE[0].nbytes
    np.testing.assert_array_equal(pickle.loads(pickled)[4:], CUBE[4:])
    np.testing.assert_array_equal(frames[-1], CUBE[-1])  # after closing
    assert looks_like_recording(saved)


def test_a_file_that_vanishes_is_named(saved):
    frames = pn.open_recording(saved).frames
    frames.close()
    shutil.rmtree(saved) if saved.is_dir() else saved.unlink()
    with pytest.raises(pn.InputError, match=saved.name):
        frames[:]


@pytest.mark.parametrize("name", FILES)
@pytest.mark.parametrize("share", [0, 0.001, 0.3, 0.9])
def test_a_truncated_file_is_named_on_opening(pnpuct, tmp_path, name, share):
    path = tmp_path / name
    WRITERS[name](path, CUBE)
    path.write_bytes(path.read_bytes()[: int(share * path.stat().st_size)])
    if name.endswith(("seq", "csq")) and share > 0.1:  # FLIR's frames each stand alone
        recording = pn.open_recording(path)
        np.testing.assert_array_equal(recording.frames[:], CUBE[: int(share * len(CUBE))])
        assert "cut short" in recording.warnings[0]
    else:
        pnpuct("info", path).assert_refused(name, "truncated")


@pytest.mark.parametrize("name", FILES)
def test_a_file_that_shrinks_after_opening_gives_an_error(tmp_path, name):
    path = tmp_path / name
    WRITERS[name](path, CUBE)
    frames = pickle.loads(pickle.dumps(pn.open_recording(path).frames))
    path.write_bytes(path.read_bytes()[: path.stat().st_size // 2])
    with pytest.raises(pn.InputError, match=name):
        frames[:]


@pytest.mark.parametrize("name", [name for name in WRITERS if not name.endswith(("seq", "csq"))])
def test_processing_gives_the_answer_of_the_array(pnpuct, tmp_path, name):
    cube = heated_cube(image=(5, 16))
    WRITERS[name](tmp_path / name, cube)
    if name in ("fffs", "telops.hcc", "cedip.ptw"):  # these say 40 frames/s
        flags = ["--code", "ls11-", "--t-bit", 3 / 40]
        excitation = pn.Excitation(SMALL.code, 3 / 40, 40)
    else:
        flags, excitation = SMALL_FLAGS, SMALL
    pnpuct("process", tmp_path / name, "-o", tmp_path / "out.h5", *flags).assert_ok()
    expected = pn.compress(cube, excitation, backend="reference")
    np.testing.assert_allclose(open_result(tmp_path / "out.h5").response[:], expected, atol=0.05)


@pytest.mark.parametrize("name", ["plain.h5", "plain.npy", "little.seq", "plain5.mat", "plain.tif"])
def test_the_first_bytes_tell_the_format_whatever_the_suffix(tmp_path, name):
    WRITERS[name](tmp_path / name, CUBE)
    for other in ("run", "run.ptw", "run.dat"):
        shutil.copy(tmp_path / name, tmp_path / other)
        np.testing.assert_array_equal(pn.open_recording(tmp_path / other).frames[:], CUBE)


def test_common_formats_open_without_heavy_imports(tmp_path):
    for name in ("gzip.h5", "plain.npy"):
        WRITERS[name](tmp_path / name, CUBE)
    script = """
import sys, pnpuct_gpu as pn
from pnpuct_gpu.io.catalogue import added_readers
for name in ("gzip.h5", "plain.npy"):
    pn.open_recording(sys.argv[1] + "/" + name).frames[0]
heavy = {"scipy", "tifffile", "zarr", "imagecodecs", "hdf5plugin", "PIL", "numba", "dask"}
print(sorted(heavy & set(sys.modules)), added_readers.cache_info().misses)
"""
    done = subprocess.run([sys.executable, "-c", script, tmp_path], capture_output=True, text=True)
    assert done.stdout.strip() == "[] 0", done.stderr


@pytest.mark.parametrize(
    ("name", "module"),
    [
        ("v3.zarr", "zarr"),
        ("jpeg_ls.csq", "imagecodecs"),
        ("lzw.tif", "imagecodecs"),
        ("telops.hcc", "fasthcc.header"),
    ],
)
def test_a_missing_package_names_the_extra(pnpuct, tmp_path, monkeypatch, name, module):
    WRITERS[name](tmp_path / name, CUBE)
    monkeypatch.setitem(sys.modules, module, None)
    pnpuct("info", tmp_path / name).assert_refused(module, "'formats' extra")
