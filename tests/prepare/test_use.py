"""The checks as users meet them: on files, from the command line and from Python."""

import math
import pickle
import subprocess
import sys

import h5py
import numpy as np
import pytest

import pnpuct_gpu as pn
from pnpuct_gpu import open_result
from pnpuct_gpu.io.frames import ArrayFrames
from pnpuct_gpu.io.recording import Recording
from pnpuct_gpu.prepare import check_recording
from pnpuct_gpu.prepare.options import PrepareOptions, as_region
from pnpuct_gpu.prepare.pixels.mask import DEAD, FLICKERING
from pnpuct_gpu.prepare.recording import prepare_recording
from tests.support.laboratory import Setup, as_recording, prepare_and_judge

SETUP = Setup(fps=4, lead_in=17)
FLAGS = ["--code", "ls31-", "--t-bit", "1", "--fps", "4"]


@pytest.fixture
def process(pnpuct, tmp_path):
    cube = SETUP.film()
    cube[:, 6, 9] = 0
    np.save(tmp_path / "run.npy", cube)

    def run(*flags):
        output = tmp_path / "out.h5"
        return pnpuct("process", tmp_path / "run.npy", "-o", output, "--overwrite", *FLAGS, *flags)

    return run


def test_the_start_the_fit_and_the_mask_are_stored(process, tmp_path):
    assert "warning" not in process("--start", "auto").assert_ok().err
    result = open_result(tmp_path / "out.h5")
    assert (result.attributes["start"], result.attributes["fit"]) == (17, "good")
    assert result.attributes["fit_explained"] > 0.999
    assert (result.quality_ok, result.mask.sum(), result.mask[6, 9]) == (True, DEAD, DEAD)


def test_a_mismatch_is_written_with_its_warning(process, tmp_path):
    assert "pass --start 17" in process().assert_ok().err
    result = open_result(tmp_path / "out.h5")
    assert (result.quality_ok, result.attributes["fit"]) == (False, "mismatch")
    assert "warning" not in process("--no-checks").assert_ok().err


def test_a_region_gives_that_part_of_the_whole(process, tmp_path):
    process("--start", "17").assert_ok()
    whole = open_result(tmp_path / "out.h5").response[:]
    process("--start", "17", "--roi", "2:9,5:").assert_ok()
    part = open_result(tmp_path / "out.h5")
    np.testing.assert_allclose(part.response[:], whole[:, 2:9, 5:], atol=1e-3)
    assert (part.origin, part.mask[4, 4]) == ((2, 5), DEAD)


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (["--start", "soon"], "or auto"),
        (["--start", "-1"], "at least 0"),
        (["--start", "900"], "too few frames"),
        (["--roi", "1,2,3,4"], "Y0:Y1,X0:X1"),
        (["--roi", "4:4,:"], "empty"),
        (["--roi", ":,0:33"], "within 0:12,0:32"),
        (["--fps", "nan"], "finite"),
    ],
    ids=str,
)
def test_bad_options_are_refused(process, tmp_path, flags, words):
    process(*flags).assert_refused(words)
    assert not (tmp_path / "out.h5").exists()


@pytest.mark.parametrize("given", ["1:5,:7", " [1 : 5, : 7] ", np.s_[1:5, :7], [(1, 5), (None, 7)]])
def test_a_region_has_several_spellings(given):
    assert as_region(given) == ((1, 5), (None, 7))


def test_options_are_frozen_and_travel():
    options = SETUP.options(start=" AUTO", roi=np.s_[1:, :4], repair=True)
    assert options.start == "auto"
    assert {pickle.loads(pickle.dumps(options))} == {options}
    with pytest.raises(pn.InputError, match="region"):
        PrepareOptions(roi=np.s_[::2, :])


def test_the_options_load_without_the_checks():
    code = "import sys, pnpuct_gpu.prepare.options; print({'numba', 'scipy'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"


@pytest.mark.parametrize(
    ("axes", "storage"),
    [
        ("tyx", {}),
        ("yxt", {}),
        ("txy", {}),
        ("tyx", {"chunks": (1, 12, 32), "compression": "lzf"}),
        ("tyx", {"chunks": (50, 5, 7), "compression": "lzf"}),
    ],
    ids=str,
)
def test_any_layout_takes_the_decisions_of_an_array(tmp_path, axes, storage):
    cube = SETUP.film()
    cube[:, 3, 3] += np.random.default_rng(0).integers(0, 90, len(cube), np.uint16)
    with h5py.File(tmp_path / "run.h5", "w") as file:
        file.create_dataset("cube", data=np.einsum(f"tyx->{axes}", cube), **storage)
    with pn.open_recording(tmp_path / "run.h5", axes=axes) as recording:
        ready = check_recording(recording, code=SETUP.code, t_bit=1, fps=4, start="auto")
    expected = prepare_and_judge(as_recording(cube, 4), SETUP.options())
    assert (ready.start, ready.quality.warnings, ready.mask[3, 3]) == (17, [], FLICKERING)
    np.testing.assert_array_equal(ready.mask, expected.mask)


class CountingFrames(ArrayFrames):
    """Counts the values that a reader with these chunks would have to decode."""

    def __init__(self, array, chunks):
        super().__init__(array)
        self.chunks, self.decoded = chunks, 0

    def read(self, *box):
        self.decoded += math.prod(
            (-(-span.stop // chunk) - span.start // chunk) * chunk
            for span, chunk in zip(box, self.chunks, strict=True)
        )
        return super().read(*box)


@pytest.mark.parametrize("chunks", [(1, 1, 96), (1, 96, 1), (1, 16, 16), (53, 16, 16), (265, 1, 1)])
def test_the_checks_read_a_small_share_of_the_cube(chunks):
    setup = Setup(fps=4, lead_in=17, image=(96, 96))
    frames = CountingFrames(setup.film(), chunks)
    prepared = prepare_recording(Recording(frames, "test", fps=4), setup.options(start="auto"))
    assert (prepared.start, prepared.quality.warnings) == (17, [])
    assert frames.decoded < 0.11 * frames.size


def test_a_part_in_a_corner_is_found_where_whole_frames_are_dear():
    cube = Setup(fps=4, lead_in=17, image=(64, 64), peak=0).film()
    cube[:, :6, :6] = SETUP.film()[:, :6, :6]
    recording = Recording(CountingFrames(cube, (53, 16, 16)), "test", fps=4)
    assert prepare_recording(recording, SETUP.options()).quality.warnings == []


def test_an_array_is_not_taken_for_a_recording():
    with pytest.raises(pn.InputError, match="open_recording"):
        check_recording(SETUP.film())


@pytest.mark.parametrize("start", [0, "auto"])
def test_the_panel_with_real_noise_passes_and_its_worst_pixels_are_masked(recordings, start):
    with pn.open_recording(recordings / "coded" / "panel.h5") as recording:
        ready = check_recording(recording, code=pn.legendre(23, -1), t_bit=0.5, fps=4, start=start)
    with pn.open_recording(recordings / "pyradi" / "PyradiSampleLWIR.ptw") as unheated:
        noise = unheated.frames[:92].std(axis=0)
    noise /= np.median(noise)
    assert (ready.start, ready.quality.warnings) == (0, [])
    assert (ready.mask[noise > 6.5] == FLICKERING).all()
    assert ready.mask.any()
    assert not ready.mask[noise < 2.5].any()


def test_real_frames_without_heating_and_with_a_wrong_header_are_told(recordings):
    with pn.open_recording(recordings / "pyradi" / "PyradiSampleLWIR.ptw") as recording:
        ready = check_recording(recording, code=pn.legendre(23, -1), t_bit=0.06)
    assert "header's 100 frames/s contradicts" in ready.quality.warnings[0]
    assert "no heating" in ready.quality.warnings[-1]


def test_repair_is_off_unless_asked_for(process, tmp_path):
    process("--start", "17").assert_ok()
    assert np.abs(open_result(tmp_path / "out.h5").response[:, 6, 9]).max() == 0
    process("--start", "17", "--repair").assert_ok()
    result = open_result(tmp_path / "out.h5")
    around = result.response[:, 5:8, 8:11]
    np.testing.assert_allclose(around[:, 1, 1], around.mean(axis=(1, 2)), atol=1e-3)
    assert result.mask[6, 9] == DEAD


@pytest.mark.parametrize("mode", ["pick", "average"])
def test_a_preview_has_its_mask_too(process, tmp_path, mode):
    assert "warning" not in process("--start", "auto", "--preview", mode).assert_ok().err
    assert np.argwhere(open_result(tmp_path / "out.h5").mask).tolist() == [[6, 9]]
