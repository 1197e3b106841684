"""Video, workbooks, netCDF, ImageJ, odd TIFFs, long tables, and FLIR's kelvin."""

import pickle

import numpy as np
import pytest
import tifffile

import pnpuct_gpu as pn
from pnpuct_gpu.io.opening import looks_like_recording
from tests.support import exports
from tests.support.cubes import SMALL_FLAGS, heated_cube
from tests.support.exports import pgm, table, write_netcdf, write_video, write_workbook
from tests.support.recording_files import counts, time_last, write_tiff

CUBE = counts((14, 6, 8))


def text(*parts, encoding="utf-8", newline="\n"):
    return lambda path: path.write_bytes("".join(parts).replace("\n", newline).encode(encoding))


def numbered(frame, *lead):
    return np.column_stack([*(np.broadcast_to(each, len(frame)) for each in lead), frame])


TITLED = [f"Frame {n}\n{table(frame)}" for n, frame in enumerate(CUBE)]
PLACES = np.indices(CUBE.shape).reshape(3, -1)
SAVERS = {
    "ffv1.mkv": lambda p: write_video(p, CUBE),
    "ffv1.avi": lambda p: write_video(p, CUBE),
    "14_bits.mkv": lambda p: write_video(p, CUBE, pixels="gray14le"),
    "raw.nut": lambda p: write_video(p, CUBE, "rawvideo"),
    "sheets.xlsx": lambda p: write_workbook(p, {f"Bild{n}": f for n, f in enumerate(CUBE)}),
    "titled.xlsx": lambda p: write_workbook(
        p, {chr(90 - n): [["Panel"], [], *([None, *row] for row in f)] for n, f in enumerate(CUBE)}
    ),
    "one_sheet.xlsx": lambda p: write_workbook(p, {"S": [row for f in CUBE for row in (*f, [])]}),
    "fixed.nc": lambda p: write_netcdf(p, CUBE),
    "records.cdf": lambda p: write_netcdf(p, CUBE, np.arange(14.0), unlimited=True, version=2),
    "stream.pgm": lambda p: p.write_bytes(b"".join(map(pgm, CUBE))),
    "samples.tif": lambda p: write_tiff(p, time_last(CUBE), planarconfig="contig"),
    "deflated.tif": lambda p: write_tiff(p, time_last(CUBE), planarconfig="contig", compression=8),
    "planes.tif": lambda p: write_tiff(p, CUBE, planarconfig="separate", byteorder=">"),
    "titles.csv": text("Panel 7; 20 °C\n", *TITLED, encoding="cp1252", newline="\r\n"),
    "wide.csv": text(*TITLED, encoding="utf-16"),
    "old_mac.csv": text(*TITLED, encoding="utf-8-sig", newline="\r"),
    "empty_lines.txt": text(*(table(frame, " ") + "\n" for frame in CUBE)),
    "labels.csv": text(
        *(f"Frame {n}," + table(f, ",").replace("\n", "\n,", 5) for n, f in enumerate(CUBE))
    ),
    "height.csv": text("ImageHeight=6\n", *map(table, CUBE)),
    "column.csv": text(*(table(numbered(f, n, range(6))) for n, f in enumerate(CUBE))),
    "long.csv": text("frame,y,x,T\n", table(np.column_stack([*PLACES, CUBE.ravel()]), ",")),
}


@pytest.mark.parametrize("name", SAVERS)
def test_frames_come_back(tmp_path, name):
    SAVERS[name](tmp_path / name)
    with pn.open_recording(tmp_path / name) as recording:
        np.testing.assert_array_equal(recording.frames[:], CUBE)
        assert recording.warnings == []
        pickled = pickle.dumps(recording.frames)
    assert CUBE[0].astype(recording.frames.dtype).tobytes() not in pickled
    np.testing.assert_array_equal(pickle.loads(pickled)[[13, 3], 1:, 2:5], CUBE[[13, 3], 1:, 2:5])


def test_a_table_without_marks_takes_the_shape_from_the_user(tmp_path):
    text(*map(table, CUBE))(tmp_path / "tall.csv")
    text(table(numbered(CUBE.reshape(14, -1), np.arange(14) / 4)))(tmp_path / "lines.csv")
    assert "raw_shape" in pn.open_recording(tmp_path / "tall.csv").warnings[0]
    for name in ("tall.csv", "lines.csv"):
        recording = pn.open_recording(tmp_path / name, raw_shape=(6, 8))
        np.testing.assert_array_equal(recording.frames[:], CUBE)
    assert recording.fps == 4


@pytest.mark.parametrize(
    ("spoil", "words"),
    [(lambda t: t[:-90], "has 4 rows and the others have 6"), (lambda t: t[:-9], "line 98")],
)
def test_a_table_that_is_cut_is_refused(pnpuct, tmp_path, spoil, words):
    (tmp_path / "run.csv").write_text(spoil("".join(TITLED)))
    pnpuct("info", tmp_path / "run.csv").assert_refused(words)


@pytest.mark.parametrize(
    ("separator", "thousands", "decimals"),
    [
        (";", ".", ",0"),
        (";", ",", ".00"),
        ("\t", "\N{NARROW NO-BREAK SPACE}", ",0"),
        (";", " ", ""),
        (";", "\N{RIGHT SINGLE QUOTATION MARK}", ".0"),
        (" ", ".", ",0"),
        (" ", ",", ".0"),
        (";", ".", ""),
        (",", ",", ""),
    ],
)
def test_thousands_marks(tmp_path, separator, thousands, decimals):
    """The first frame lies about 1,000, and the last wholly above it."""
    cube = CUBE // 8 + np.arange(14)[:, None, None] * 30
    quote = '"' * (separator == thousands)

    def spell(value):
        return f"{quote}{f'{value:,}'.replace(',', thousands)}{decimals}{quote}"

    for number, frame in enumerate(cube):
        (tmp_path / f"{number}.csv").write_text(table(frame, separator, spell), "utf-8")
    np.testing.assert_array_equal(pn.open_recording(tmp_path).frames[:], cube)


@pytest.mark.parametrize(("offset", "doubts"), [(0, 1), (15, 0)])
def test_a_mark_that_may_be_either_is_decimal(tmp_path, offset, doubts):
    frame = CUBE[0] / 1000 + offset
    (tmp_path / "a.csv").write_text(table(frame, ";", "{:.3f}".format))
    recording = pn.open_recording(tmp_path / "a.csv")
    np.testing.assert_allclose(recording.frames[0], frame)
    assert ["thousands" in each for each in recording.warnings] == [True] * doubts


def test_a_tiff_of_an_array_with_time_last(tmp_path):
    write_tiff(tmp_path / "run.tif", time_last(CUBE))
    frames = pn.open_recording(tmp_path / "run.tif", expected_frames=14).frames
    np.testing.assert_array_equal(frames[:], CUBE)


def test_netcdf_of_unsigned_and_packed_values(tmp_path):
    write_netcdf(tmp_path / "run.nc", CUBE + 30000, _Unsigned="true", scale_factor=0.5, units="K")
    recording = pn.open_recording(tmp_path / "run.nc")
    np.testing.assert_array_equal(recording.frames[:], (CUBE + 30000) / 2)
    assert recording.units == "K"


def test_lossy_video_is_read_only_on_request(pnpuct, tmp_path):
    cube = np.broadcast_to(np.arange(40, 180, 10, dtype=np.uint8)[:, None, None], (14, 16, 16))
    write_video(tmp_path / "lossy.mp4", cube.copy(), "mpeg4", "yuv420p")
    write_video(tmp_path / "grey.mkv", cube.copy(), pixels="gray")
    for name, words in (("lossy.mp4", "lossy video"), ("grey.mkv", "8-bit")):
        pnpuct("info", tmp_path / name).assert_refused(words, "--lossy")
        recording = pn.open_recording(tmp_path / name, lossy=True)
        np.testing.assert_allclose(recording.frames[5:], cube[5:], atol=3)
        assert "do not rely on a pass" in recording.warnings[0]
        assert not looks_like_recording(tmp_path / name)
    for name in ("ffv1.mkv", "sheets.xlsx", "one_sheet.xlsx"):
        SAVERS[name](tmp_path / name)
        assert looks_like_recording(tmp_path / name) == (name != "one_sheet.xlsx")


def test_a_video_that_is_cut_says_so(tmp_path):
    write_video(path := tmp_path / "run.mkv", CUBE)
    path.write_bytes(path.read_bytes()[: path.stat().st_size * 3 // 4])
    recording = pn.open_recording(path)
    np.testing.assert_array_equal(recording.frames[:], CUBE[: len(recording.frames)])
    assert "of 14 frames" in recording.warnings[0]


@pytest.mark.parametrize(
    ("stored", "terms", "expected"),
    [
        (CUBE, {"cf": 0, "c0": -273.15, "c1": 0.04}, CUBE * 0.04 - 273.15),
        (CUBE.astype(np.int16), {"cf": 0, "c0": -32768, "c1": 1}, CUBE),
        (CUBE, {"cf": 1, "c0": 1, "c1": 2, "c2": 1e-4}, 1 + 2.0 * CUBE + (CUBE / 100) ** 2),
        (CUBE, {"cf": 5, "c0": 3, "c1": 0.5}, 3 * np.sqrt(CUBE)),
    ],
)
def test_imagej_calibration(tmp_path, stored, terms, expected):
    (tmp_path / "files").mkdir()
    said = terms | {"vunit": "C"}
    tifffile.imwrite(tmp_path / "run.tif", stored, imagej=True, metadata={"axes": "TYX", **said})
    for number, frame in enumerate(stored):
        tifffile.imwrite(tmp_path / f"files/{number}.tif", frame, imagej=True, metadata=said)
    for name in ("run.tif", "files"):
        recording = pn.open_recording(tmp_path / name)
        np.testing.assert_allclose(recording.frames[:], expected, rtol=1e-5)
        assert recording.units == "C"


def test_an_unknown_calibration_is_refused(pnpuct, tmp_path):
    tifffile.imwrite(tmp_path / "run.tif", CUBE[0], imagej=True, metadata={"cf": 22, "c0": 1})
    pnpuct("info", tmp_path / "run.tif").assert_refused("calibration 22", "32-bit")


def test_counts_become_kelvin_by_each_frames_constants(pnpuct, tmp_path):
    kelvin = np.linspace(280, 420, 48).reshape(6, 8)
    with (tmp_path / "run.seq").open("wb") as file:
        for number, emissivity in enumerate([1, 1, 0.8, 1]):
            seen = emissivity * exports.counts_of(kelvin) + (1 - emissivity) * exports.counts_of(
                300
            )
            file.write(exports.fff_block(np.rint(seen), 25 * number, None, emissivity, 300))
    recording = pn.open_recording(tmp_path / "run.seq", kelvin=True)
    np.testing.assert_allclose(recording.frames[:], [kelvin] * 4, atol=0.006)
    assert recording.units == "K"
    np.save(tmp_path / "run.npy", CUBE)
    pnpuct("info", tmp_path / "run.npy", "--kelvin").assert_refused("Planck", "--kelvin")


def test_a_real_radiometric_jpeg(recordings):
    recording = pn.open_recording(recordings / "thermimage/SampleFLIR.jpg", kelvin=True)
    celsius = recording.frames[0] - 273.15
    assert celsius.shape == (480, 640)
    found = [celsius.min(), celsius.mean(), celsius.max()]
    np.testing.assert_allclose(found, [22.74, 28.26, 35.25], atol=0.006)  # by flyr


def test_a_plain_jpeg_is_named_as_a_picture(pnpuct, tmp_path):
    (tmp_path / "a.jpg").write_bytes(exports.jpeg())
    pnpuct("info", tmp_path / "a.jpg").assert_refused("picture without FLIR's radiometric data")


@pytest.mark.parametrize(
    ("picks", "words"),
    [
        (np.arange(66) // 2 * 2, "every frame is repeated: each image lasts 2 frames"),
        (np.arange(66) * 2 // 3, "frames are regularly repeated"),
        (np.zeros(66, int), "every frame is the same image"),
    ],
)
def test_repeated_frames_are_named(pnpuct, tmp_path, picks, words):
    np.save(tmp_path / "run.npy", heated_cube(image=(12, 12))[picks])
    outcome = pnpuct("inspect", tmp_path / "run.npy", *SMALL_FLAGS)
    assert (outcome.status, words in outcome.err, "shutter" in outcome.err) == (4, True, False)


@pytest.mark.parametrize("name", ["run.npy", "run.avi"])
def test_half_a_picture_is_named(pnpuct, tmp_path, name):
    data = heated_cube(image=(12, 12))
    cube = np.hstack([0x8000 + data // 8 % 256, data])
    if name == "run.npy":
        np.save(tmp_path / name, cube)
    else:
        write_video(tmp_path / name, cube, "rawvideo", "yuyv422")
    assert "half an 8-bit picture" in pnpuct("info", tmp_path / name).out
    outcome = pnpuct("inspect", tmp_path / name, *SMALL_FLAGS)
    assert (outcome.status, "--roi 12:24,0:12" in outcome.err) == (4, True)
    result = pn.process(tmp_path / name, code="ls11-", t_bit=1, fps=3, roi="12:24,0:12")
    assert result.quality_ok
