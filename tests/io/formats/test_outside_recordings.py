"""Files that cameras and other programs wrote."""

import h5py
import numpy as np
import pytest

import pnpuct_gpu as pn


@pytest.mark.parametrize(
    ("name", "shape", "total", "fps", "step"),
    [
        ("PyradiSampleLWIR.ptw", (100, 68, 75), 2_953_905_782, 100, 0.03),
        ("LWIR-BBref-150C-150us.ptw", (2, 240, 320), 857_518_240, 50, 0.06),
    ],
)
def test_cedip(recordings, name, shape, total, fps, step):
    recording = pn.open_recording(recordings / "pyradi" / name)
    assert (recording.frames.shape, recording.fps) == (shape, fps)
    assert recording.frames[:].sum(dtype=np.int64) == total
    np.testing.assert_allclose(np.diff(recording.times), step, atol=2e-5)


@pytest.mark.parametrize(
    ("name", "shape", "camera"),
    [
        ("thermimage/SampleSEQ.seq", (2, 480, 640), "FLIR SC660"),
        ("thermimage/SampleCSQ.csq", (8, 768, 1024), "FLIR T1030sc"),
        ("flirpy/frame_000000.fff", (1, 512, 640), "Duo Pro R"),
    ],
)
def test_flir(recordings, name, shape, camera):
    recording = pn.open_recording(recordings / name)
    assert (recording.frames.shape, recording.fps) == (shape, 30)
    assert recording.details["camera"].startswith(camera)
    # A wrong byte order or row length would make neighbours differ by thousands of counts.
    assert np.abs(np.diff(recording.frames[:].astype(float), axis=1)).mean() < 30


def test_csq_stamps_follow_its_rate(recordings):
    times = pn.open_recording(recordings / "thermimage/SampleCSQ.csq").times
    np.testing.assert_allclose(times, np.arange(8) / 30, atol=1e-3)


def test_sfmov(recordings):
    recording = pn.open_recording(recordings / "ir_flife/rec.sfmov")
    assert (recording.frames.shape, recording.fps) == ((35, 128, 160), None)
    assert recording.frames[:].mean(dtype=np.float64) == pytest.approx(29.39024, abs=1e-5)


def test_irbis_text(recordings):
    recording = pn.open_recording(next((recordings / "irbis").glob("*_Amp.txt")))
    assert (recording.frames.shape, recording.units) == ((1, 164, 1280), "mK")
    assert recording.frames[0, 0, :2].tolist() == [0.907, 1.458]
    assert recording.frames[0, -1, -1] == 1.899


@pytest.mark.parametrize("name", ["expected1.hdf5", "source1.mat"])
def test_pythermondt_and_its_matlab_source_agree(recordings, name):
    with h5py.File(recordings / "pythermondt/expected1.hdf5") as file:
        kelvin = file["MetaData/LookUpTable"][:][file["Data/Tdata"][:, :, 200:203]]
        times = file["MetaData/DomainValues"][:]
    assert np.abs(kelvin - kelvin.transpose(1, 0, 2)).max() > 0.005  # so that a slip would show
    recording = pn.open_recording(recordings / "pythermondt" / name)
    assert (recording.frames.shape, recording.units) == ((1000, 100, 100), "K")
    np.testing.assert_allclose(recording.frames[200:203], kelvin.transpose(2, 0, 1), rtol=1e-7)
    np.testing.assert_array_equal(recording.times, times)
