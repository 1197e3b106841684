"""Cameras' own formats, TIFF and raw binary."""

import numpy as np
import pytest
import tifffile

import pnpuct_gpu as pn
from tests.support.recording_files import (
    counts,
    png,
    time_last,
    write_fff,
    write_hcc,
    write_ptw,
    write_sfmov,
    write_tiff,
    write_tiff_pages,
)

CUBE = counts((12, 5, 64))
MILLISECONDS = 25 * np.array([0, 1, 2, 3, 5, 6, 7, 8, 9, 10, 11, 12]) + np.arange(12) % 3


def test_ptw_stamps_run_through_midnight(tmp_path):
    write_ptw(tmp_path / "run.ptw", CUBE, 86_399_900 + MILLISECONDS)
    recording = pn.open_recording(tmp_path / "run.ptw")
    assert (recording.fps, recording.units) == (40, "counts")
    np.testing.assert_allclose(recording.times, MILLISECONDS / 1000, atol=1e-9)


def test_ptw_names_its_missing_frames(pnpuct, tmp_path):
    path = tmp_path / "run.ptw"
    write_ptw(path, CUBE)
    assert pn.open_recording(path).times is None
    path.write_bytes(path.read_bytes()[:-2000])
    pnpuct("info", path).assert_refused("10 of 12 frames", "2,000 bytes")


@pytest.mark.parametrize("order", "<>")
def test_flir_rate_and_stamps(tmp_path, order):
    write_fff(tmp_path / "run.seq", CUBE, 900 + MILLISECONDS, order, order)
    recording = pn.open_recording(tmp_path / "run.seq")
    assert (recording.fps, recording.details["camera"]) == (40, "Simulated")
    np.testing.assert_allclose(recording.times, MILLISECONDS / 1000, atol=1e-12)


def test_flir_pixels_that_spell_its_signature(tmp_path):
    cube = CUBE.copy()
    cube[:, 2, 4:6] = np.frombuffer(b"FFF\0", "<u2")
    write_fff(tmp_path / "run.seq", cube)
    np.testing.assert_array_equal(pn.open_recording(tmp_path / "run.seq").frames[:], cube)


@pytest.mark.parametrize("swapped", [False, True])
def test_flir_png_frames_in_either_byte_order(tmp_path, swapped):
    write_fff(tmp_path / "a.seq", CUBE, encode=lambda f: png(f.byteswap() if swapped else f))
    np.testing.assert_array_equal(pn.open_recording(tmp_path / "a.seq").frames[:], CUBE)


def test_flir_damage_between_frames_is_not_the_end(pnpuct, tmp_path):
    path = tmp_path / "run.seq"
    write_fff(path, CUBE)
    data, block = path.read_bytes(), path.stat().st_size // 12
    path.write_bytes(data[: 5 * block] + b"????" + data[5 * block + 4 :])
    pnpuct("info", path).assert_refused("corrupt", "after frame 4")
    path.write_bytes(data[: 5 * block] + bytes(block) + data[6 * block :])
    assert np.diff(pn.open_recording(path).times)[4] == pytest.approx(0.05)


def test_sfmov_takes_its_rate_from_the_companion_file(tmp_path):
    write_sfmov(tmp_path / "run.sfmov", CUBE)
    assert pn.open_recording(tmp_path / "run.sfmov").fps is None
    (tmp_path / "run.inc").write_text("ITime_0 0.5\nFRate_0 29.97\n")
    assert pn.open_recording(tmp_path / "run.sfmov").fps == 29.97


def test_hcc_scales_each_frame_by_its_own_header(tmp_path):
    headers = [
        {"POSIXTime": 1_700_000_000, "SubSecondTime": 10_000 * int(stamp), "DataOffset": 250.0 + n}
        for n, stamp in enumerate(MILLISECONDS)
    ]
    write_hcc(tmp_path / "run.hcc", CUBE, calibration_mode=2, data_exp=-7, metadata=headers)
    recording = pn.open_recording(tmp_path / "run.hcc")
    assert (recording.fps, recording.units) == (40, "K")
    kelvin = CUBE / 128 + 250 + np.arange(12)[:, None, None]
    np.testing.assert_array_equal(recording.frames[3:], kelvin[3:])
    np.testing.assert_allclose(recording.times, MILLISECONDS / 1000, atol=1e-9)


def test_hcc_without_a_clock_shows_lost_frames_by_its_counter(tmp_path):
    numbers = MILLISECONDS // 25
    write_hcc(tmp_path / "run.hcc", CUBE, metadata=[{"FrameID": 7 + int(n)} for n in numbers])
    np.testing.assert_allclose(pn.open_recording(tmp_path / "run.hcc").times, numbers / 40)


@pytest.mark.parametrize(
    ("options", "units"),
    [
        ({"imagej": True, "metadata": {"axes": "TYX", "finterval": 0.025, "unit": "mm"}}, None),
        ({"imagej": True, "metadata": {"axes": "TYX", "finterval": 25, "tunit": "ms"}}, None),
        ({"ome": True, "metadata": {"axes": "TYX", "TimeIncrement": 0.025}}, None),
        ({"metadata": {"fps": 40, "units": "K"}}, "K"),
    ],
)
def test_tiff_descriptions(tmp_path, options, units):
    write_tiff(tmp_path / "run.tif", CUBE, **options)
    recording = pn.open_recording(tmp_path / "run.tif")
    assert (recording.frames.shape, recording.fps, recording.units) == (CUBE.shape, 40, units)


def test_ome_stamps(tmp_path):
    said = {"axes": "TYX", "Plane": {"DeltaT": (MILLISECONDS / 1000).tolist()}}
    write_tiff(tmp_path / "run.tif", CUBE, ome=True, metadata=said)
    np.testing.assert_allclose(pn.open_recording(tmp_path / "run.tif").times, MILLISECONDS / 1000)


def test_tiff_thumbnails_are_passed_over_and_8_bits_are_doubted(tmp_path):
    with tifffile.TiffWriter(tmp_path / "run.tif") as file:
        file.write(np.ones((4, 4, 3), np.uint8), subfiletype=1, metadata=None)
        for frame in CUBE.astype(np.uint8):
            file.write(frame, metadata=None)
    recording = pn.open_recording(tmp_path / "run.tif")
    np.testing.assert_array_equal(recording.frames[:], CUBE.astype(np.uint8))
    assert "8 bits" in recording.warnings[0]


def test_tiffs_that_are_no_recording(pnpuct, tmp_path):
    path = tmp_path / "run.tif"
    write_tiff(path, np.ones((6, 5, 7, 3), np.uint8), photometric="rgb")
    pnpuct("info", path).assert_refused("colour")
    write_tiff_pages(path, [*CUBE, CUBE[0, :3]])
    pnpuct("info", path).assert_refused("page 12", "3x64")
    for options in ({}, {"imagej": True}, {"ome": True}):
        write_tiff(path, CUBE.reshape(6, 2, 5, 64), metadata={"axes": "TCYX"}, **options)
        pnpuct("info", path).assert_refused("channels")


def test_a_tiff_cut_between_pages_is_not_a_shorter_recording(pnpuct, tmp_path):
    path = tmp_path / "run.tif"
    write_tiff_pages(path, CUBE)
    with tifffile.TiffFile(path) as file:
        cut = file.pages[8].offset
    path.write_bytes(path.read_bytes()[:cut])
    pnpuct("info", path).assert_refused("truncated", "first 8 pages")


def test_raw_binary(tmp_path):
    path = tmp_path / "run.raw"
    time_last(CUBE).tofile(path)
    frames = pn.open_recording(path, raw_shape=(5, 64, 12), axes="yxt").frames
    np.testing.assert_array_equal(frames[:], CUBE)
    path.write_bytes(b"head" + b"".join(b"TC" + f.astype(">f4").tobytes() for f in CUBE))
    layout = {"raw_dtype": ">float32", "raw_offset": 4, "raw_frame_header": 2}
    np.testing.assert_array_equal(
        pn.open_recording(path, raw_shape=(5, 64), **layout).frames[:], CUBE
    )


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("", "pass --raw-shape"),
        ("--raw-dtype uint16", "pass --raw-shape"),
        ("--raw-shape 5x64", "pass --raw-dtype"),
        ("--raw-shape 13x5x64", "640 are missing"),
        ("--raw-shape 12,5,64 --raw-dtype uint8", "3,840 are left over"),
        ("--raw-shape 7x64 --raw-dtype uint16", "are missing"),
        ("--raw-shape 12x5x64 --raw-dtype banana", "'banana'"),
        ("--raw-shape 12x5x64 --raw-dtype object", "object"),
        ("--raw-shape 12x0x64", "at least 1"),
        ("--raw-shape 12x5x64 --raw-offset -1", "--raw-offset"),
        ("--raw-shape 12", "height and width"),
        ("--raw-shape big", "'big'"),
    ],
)
def test_raw_binary_must_fit_its_description(pnpuct, tmp_path, flags, words):
    CUBE.tofile(tmp_path / "run.raw")
    pnpuct("info", tmp_path / "run.raw", *flags.split()).assert_refused(words)
