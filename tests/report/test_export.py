import csv
import json

import h5py
import numpy as np
import pytest
import tifffile
from matplotlib.figure import Figure
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image

from pnpuct_gpu import analysis
from tests.support.responses import TIMES, on_a_background, response_of, write_result

RESPONSE = response_of()


@pytest.fixture(scope="module")
def result(tmp_path_factory):
    return write_result(tmp_path_factory.mktemp("export") / "result.h5", origin=(100, 200))


@pytest.fixture
def export(pnpuct, result, tmp_path):
    def run(name, *flags, source=result):
        pnpuct("export", source, "-o", tmp_path / name, *flags).assert_ok()
        return tmp_path / name

    return run


@pytest.fixture
def figures(monkeypatch):
    saved, save = [], Figure.savefig

    def watched(figure, *arguments, **options):
        saved.append(figure)
        save(figure, *arguments, **options)

    monkeypatch.setattr(Figure, "savefig", watched)
    return saved


def rows_of(path):
    with path.open(newline="", encoding="utf-8") as file:
        return list(csv.reader(file))


def test_a_tiff_stack_is_exact_and_has_its_times(export):
    with tifffile.TiffFile(export("stack.tif", "--memory", "100kB")) as stack:
        assert_array_equal(stack.asarray(), RESPONSE)
        assert stack.shaped_metadata[0]["time"] == TIMES.tolist()
        assert stack.shaped_metadata[0]["units"] == "counts"
    with Image.open(export("one.TIFF", "--at", 2.05)) as other_reader:
        assert_array_equal(other_reader, RESPONSE[10])


def test_csv_curves_frames_and_indications(export):
    heading, *rows = rows_of(export("curves.csv", "--pixel", "114,218", "--pixel", "(100, 200)"))
    assert heading == ["time (s)", "mean (counts)", "y=114 x=218 (counts)", "y=100 x=200 (counts)"]
    times, mean, first, second = np.array(rows, np.float32).T
    assert_allclose([times, mean], [TIMES, RESPONSE.mean(axis=(1, 2))], atol=1e-4)
    assert_array_equal([first, second], [RESPONSE[:, 14, 18], RESPONSE[:, 0, 0]])
    assert_array_equal(np.array(rows_of(export("frame.csv", "--at", 1)), np.float32), RESPONSE[5])
    heading, *rows = rows_of(export("found.csv", "--indications", "--diffusivity", 4e-7))
    table = dict(zip(heading, np.genfromtxt(map(",".join, rows), delimiter=",").T, strict=True))
    assert_allclose([table["y"], table["x"]], [[114, 132], [218, 245]], atol=1)
    assert_allclose(table["depth (m)"], [0.6e-3, 1.2e-3], rtol=0.1)


def test_a_png_shows_the_frame_in_real_units_with_robust_limits(export, figures, tmp_path):
    response = RESPONSE.copy()
    response[:, 3, 3] = 1e6
    path = export("frame.png", "--at", 3, source=write_result(tmp_path / "hot.h5", response))
    (axes,) = figures[0].axes
    bar = axes.images[0].colorbar.ax
    assert_array_equal(axes.images[0].get_array(), response[15])
    assert axes.images[0].get_clim() == pytest.approx(np.percentile(response[15], [0.5, 99.5]))
    assert (axes.get_title(), bar.get_ylabel()) == ("response at 3 s, simulated", "counts")
    assert Image.open(path).format == "PNG"
    export("found.png", "--indications")
    labels = figures[1].axes[0].texts
    assert_allclose([each.get_position() for each in labels], [[218, 114], [245, 132]], atol=1)


def test_units_stay_text_and_a_spoiled_recording_says_so(pnpuct, export, figures, tmp_path):
    fields = {"units": '$\\frac{$;=1+1,\n"x"', "quality_ok": 0, "warnings": json.dumps(["lost"])}
    source = write_result(tmp_path / "odd.h5", **fields)
    heading = rows_of(export("curves.csv", source=source))[0]
    assert heading == ["time (s)", 'mean ($\\frac{$ =1+1 "x")']
    assert "warning: lost" in pnpuct("export", source, "-o", tmp_path / "a.png", "--at", 1).err
    assert "failed its quality checks" in figures[0].axes[0].get_title()


def test_maps_from_analyse(pnpuct, export, result, tmp_path):
    maps = tmp_path / "maps.h5"
    pnpuct("analyse", result, "-a", "phase,peak,components", "-o", maps).assert_ok()
    phase = tifffile.imread(export("phase.tif", "--dataset", "phase", "--at", 0.1, source=maps))
    assert_allclose(phase[0], analysis.pulsed_phase(RESPONSE, TIMES).phase[2], atol=1e-5)
    peaks = rows_of(export("peak.csv", "--dataset", "peak", source=maps))
    assert_array_equal(np.array(peaks, np.float32), RESPONSE.max(axis=0))
    export("second.png", "--dataset", "components", "--at", 2, source=maps)
    listed = "amplitude, components, delay, peak, phase"
    pnpuct("export", maps, "-o", tmp_path / "which.tif").assert_refused(listed)


def test_pythermondt(export):
    with h5py.File(export("container.hdf5")) as file:
        assert_array_equal(file["Data/Tdata"], RESPONSE.transpose(1, 2, 0))


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("a.jpg", ".png, .tif, .csv"),
        ("a.png", "choose one with --at"),
        ("a.png --at 99", "from 0 to 30.8 s"),
        ("a.png --at nan", "outside"),
        ("a.tif --pixel 1,2", "does not apply"),
        ("a.csv --pixel 1,2", "rows run from 100 to 147"),
        ("a.csv --pixel middle", "like 40,120"),
        ("a.csv --at 1 --indications", "one table"),
        ("a.csv --threshold 9", "add --indications"),
        ("a.hdf5 --roi 100:110,:", "whole result"),
    ],
)
def test_refusals_leave_nothing_behind(pnpuct, result, tmp_path, flags, words):
    name, *others = flags.split()
    pnpuct("export", result, "-o", tmp_path / name, *others).assert_refused(words)
    assert not list(tmp_path.iterdir())


@pytest.fixture(scope="module")
def coupon(tmp_path_factory):
    return write_result(tmp_path_factory.mktemp("coupon") / "coupon.h5", on_a_background(RESPONSE))


def test_the_pixel_size_gives_the_table_millimetres(export, coupon):
    flags = ["--indications", "--part=auto", "--pixel-size=0.5"]
    heading, *rows = rows_of(export("sizes.csv", *flags, "--diffusivity=4e-7", source=coupon))
    table = dict(zip(heading, zip(*sorted(rows, key=lambda row: row[1]), strict=True), strict=True))
    y, x, diameter, least, depth, greatest = (
        np.array(table[f"{name} (mm)"], float)
        for name in ("y", "x", "diameter", "least_depth", "depth", "greatest_depth")
    )
    assert_allclose([y, x, diameter], [[11, 20], [13, 26.5], [5.64, 6.77]], atol=0.5)
    assert_allclose(depth, [0.6, 1.2], rtol=0.1)
    assert (least < depth).all()
    assert (depth < greatest).all()
    assert rows_of(export("notes.csv", *flags, source=coupon))[1][-1] == "it needs --diffusivity"


def test_pictures_and_references_are_those_of_the_part(pnpuct, export, figures, coupon, tmp_path):
    flags, maps = ["--part=auto", "--pixel-size=0.5"], tmp_path / "maps.h5"
    pnpuct("analyse", coupon, "-a", "phase,contrast,components", "-o", maps, *flags).assert_ok()
    export("frame.png", "--at=3", *flags, source=coupon)
    export("phase.png", "--at=0.03", "--dataset=phase", source=maps)
    phase = analysis.pulsed_phase(RESPONSE, TIMES).phase[0]
    for figure, part in zip(figures, (RESPONSE[15], phase), strict=True):
        (axes,), limits = figure.axes, np.percentile(part, [0.5, 99.5])
        assert axes.images[0].get_clim() == pytest.approx(limits, abs=0.1 * np.ptp(limits))
        assert (axes.get_xlabel(), axes.get_xlim()) == ("x (mm)", (-0.25, 39.75))
        assert not axes.texts
    mean = np.array(rows_of(export("mean.csv", "--part=auto", source=coupon))[1:], float)[:, 1]
    inner = RESPONSE[:, 2:-2, 2:-2]
    with h5py.File(maps) as file:
        assert "indications" not in file
        assert_allclose([file["reference"], mean], [inner.mean(axis=(1, 2))] * 2, atol=0.05)
        shares = analysis.principal_components(inner).shares
        assert_allclose(file["component_shares"][:2], shares[:2], rtol=0.02)


def test_analyse_stores_where_the_part_was_seen(pnpuct, coupon, tmp_path):
    pnpuct("analyse", coupon, "-o", tmp_path / "maps.h5").assert_ok()
    with h5py.File(tmp_path / "maps.h5") as file:
        seen = file["seen"]
        assert "1: did not respond, 2: not seen well enough, 3: seen" in seen.attrs["meanings"]
        background = np.pad(np.zeros((48, 64), bool), 8, constant_values=True)
        assert np.count_nonzero((seen[:] == 1) != background) <= 4  # the corners are rounded
        assert file["sensitivity"][2, 2] == 0 < file["sensitivity"][45, 20]
