import numpy as np
import pytest
from PIL import Image

import pnpuct_gpu as pn
from pnpuct_gpu.io.opening import looks_like_recording
from tests.support.recording_files import counts, png, write_csv, write_folder, write_tiff

CUBE = counts()


@pytest.mark.parametrize(
    "name",
    [
        lambda n: f"2024-05-01_cam2_{n + 998}.csv",
        lambda n: f"t_{n / 4 + 0.125:g}s.csv",
        lambda n: f"{round(n * 33.37)}ms.csv",
        lambda n: f"{n}_{(990 + 33 * n) % 1000:03}.csv",
        lambda n: f"12-{59 + n // 6}-{n % 6 * 10}-{(37 * n) % 11}00.csv",
    ],
)
def test_natural_order(tmp_path, name):
    for index, frame in enumerate(CUBE):
        write_csv(tmp_path / name(index), frame)
    np.testing.assert_array_equal(pn.open_recording(tmp_path).frames[:], CUBE)


def test_other_files_are_passed_over(pnpuct, tmp_path):
    write_folder(tmp_path, CUBE)
    for name in ("notes.txt", "._frame_1.tif", "Thumbs.db", "dark.tif"):
        (tmp_path / name).write_text("not a frame")
    fields = pnpuct("info", tmp_path, "--json").json
    assert (fields["files"], fields["other_files"]) == ("frame_1.tif to frame_12.tif", 2)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (
            lambda d: (d / "frame_7.tif").unlink(),
            "lacks 1 frame(s) between frame_6.tif and frame_8",
        ),
        (lambda d: write_tiff(d / "frame_07.tif", CUBE[0]), "frame_07.tif and frame_7.tif"),
        (lambda d: (d / "frame_7.tif").write_bytes(b""), "frame_7.tif is truncated"),
        (lambda d: (d / "frame_12.tif").rename(d / "Frame_12.TIF"), "Frame_12.TIF"),
        (lambda d: write_tiff(d / "frame_13.tif", CUBE), "12 pages"),
    ],
)
def test_faults_that_show_on_opening(pnpuct, tmp_path, change, words):
    write_folder(tmp_path, CUBE)
    change(tmp_path)
    pnpuct("info", tmp_path).assert_refused(words)


@pytest.mark.parametrize(("odd", "words"), [(CUBE[0].T, "7x5 uint16"), (CUBE[0] / 2, "float64")])
def test_an_odd_frame_is_named(tmp_path, odd, words):
    write_folder(tmp_path, CUBE)
    write_tiff(tmp_path / "frame_7.tif", odd)
    with pytest.raises(pn.InputError, match=f"frame_7.tif .* {words}"):
        pn.open_recording(tmp_path).frames[:]


@pytest.mark.parametrize("other", ["run2_{}.tif", "run1_{}.csv", "cold{}.tif"])
def test_two_series_ask_for_a_dataset(pnpuct, tmp_path, other):
    write_folder(tmp_path, CUBE, "run1_{}.tif")
    write_folder(tmp_path, CUBE + 1, other)
    candidates = pnpuct("info", tmp_path, "--json").json["candidates"]
    assert set(candidates) == {"run1_#.tif", other.format("#")}
    for pattern in (other.format("#"), other.format("*")):
        np.testing.assert_array_equal(
            pn.open_recording(tmp_path, dataset=pattern).frames[:], CUBE + 1
        )


@pytest.mark.parametrize(("mode", "words"), [("L", "8-bit"), ("RGB", "colour"), ("P", "colour")])
def test_renderings_are_refused(pnpuct, tmp_path, mode, words):
    for index in range(3):
        Image.new(mode, (7, 5)).save(tmp_path / f"{index}.png")
    pnpuct("info", tmp_path).assert_refused(words, "export 16-bit")


def test_a_damaged_png_is_named(tmp_path):
    write_folder(tmp_path, CUBE, "{}.png")
    data = bytearray(png(CUBE[4]))
    data[70] ^= 1
    (tmp_path / "5.png").write_bytes(data)
    with pytest.raises(pn.InputError, match=r"5\.png"):
        pn.open_recording(tmp_path).frames[:]


def test_stamps_and_units_from_title_lines(tmp_path):
    for index, frame in enumerate(CUBE):
        title = f"Units = C\nTime = 123:14:05:{58.9 + index / 20:09.6f}\n"
        np.savetxt(tmp_path / f"Rec_{index}.csv", frame, "%d", ",", header=title, comments="")
    recording = pn.open_recording(tmp_path)
    assert recording.units == "C"
    np.testing.assert_allclose(recording.times, np.arange(12) / 20, atol=1e-9)


def test_a_folder_of_recordings_is_not_one(pnpuct, tmp_path):
    assert not looks_like_recording(tmp_path)
    pnpuct("info", tmp_path).assert_refused("holds no", "pnpuct batch")
    for index in range(3):
        np.save(tmp_path / f"run{index}.npy", CUBE)
        (tmp_path / f"run{index}.txt").write_text("notes")
    assert not looks_like_recording(tmp_path)
    for index in range(3):
        (tmp_path / f"run{index}.npy").unlink()
        write_folder(tmp_path / f"run{index}", CUBE)
    assert not looks_like_recording(tmp_path)
    for index in range(5):
        write_tiff(tmp_path / f"stack{index}.tif", CUBE)
    assert not looks_like_recording(tmp_path)
    names = ("a.PTW", "a.irb", "a.raw", "a.txt", "a.png", "a.mp4", "a")
    assert [name for name in names if looks_like_recording(tmp_path / name)] == list(names[:3])
