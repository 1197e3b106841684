import sys
import threading

import numpy as np
import pytest

import pnpuct_gpu as pn
from pnpuct_gpu.analysis.verdict import inspect_means, verdict_windows
from pnpuct_gpu.backends.cpu.compiler import crew, jit
from pnpuct_gpu.parallel.tile_loop import TileLoop
from pnpuct_gpu.prepare.pixels.cells import cell_sums
from tests.support.files import wait_until
from tests.support.parts import CODE, frames_of

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="only Linux has a crew")
LARGE = 2**20


@pytest.fixture(autouse=True)
def small_bands_on_four_cores(monkeypatch):
    monkeypatch.setattr(crew, "usable_cores", lambda: 4)
    monkeypatch.setattr(crew, "_VALUES_A_BAND", 64)


@jit.kernel
def count_up(values):
    for index in range(len(values)):
        values[index] += 1


def count_in_bands(values, **more):
    crew.in_bands(lambda band: count_up(values[band]), len(values), LARGE, **more)


def test_every_band_is_done_once_however_many_wait():
    stack = np.zeros((300, 5000), np.int64)
    with crew.hired(LARGE, 4):
        for turn in range(1, 4):
            for values in stack:
                count_in_bands(values, waits=False)
            crew.finish()
            assert (stack == turn).all()
        for turn in range(4, 300):
            count_in_bands(stack[0])
            assert (stack[0] == turn).all()


def test_the_others_work_while_the_caller_does_not_and_end_with_the_block():
    values, before = np.zeros(100, np.int64), set(threading.enumerate())
    with pytest.raises(ZeroDivisionError), crew.hired(LARGE, 3):  # noqa: PT012
        helpers = set(threading.enumerate()) - before
        count_in_bands(values, waits=False)
        wait_until(values.all)
        raise ZeroDivisionError
    assert [each.is_alive() for each in helpers] == [False, False]


def test_a_small_image_or_one_thread_hires_nobody():
    for pixels, threads in ((64 * 64, 4), (LARGE, 1)):
        with crew.hired(pixels, threads):
            bands = []
            crew.in_bands(bands.append, 100, LARGE)
            assert bands == [slice(0, 100)]


def test_a_verdict_starts_no_thread_once_its_file_is_being_unmapped(monkeypatch):
    """The thread, and the verdict with it, would wait for the end of that."""
    events, start = [], threading.Thread.start
    monkeypatch.setattr(crew, "_PIXELS_A_THREAD", 1)
    monkeypatch.setattr(TileLoop, "end_maps", lambda _: events.append("unmap"))
    monkeypatch.setattr(threading.Thread, "start", lambda own: (events.append("start"), start(own)))
    assert pn.inspect(frames_of([]), **CODE, backend="cpu").outcome == "pass"
    assert events[-2:] == ["start", "unmap"]


@pytest.mark.parametrize("fails", [False, True])
def test_a_plain_form_may_use_what_another_kernel_gives(fails, monkeypatch):
    def plainly(images, out):
        out[...] = cell_sums(images, 2)[:, 0, 0]

    @jit.kernel_or(plainly, lambda: (jit.uneven(3, 2, 2), jit.uneven(3)))
    def summed(images, out):
        for k in range(len(out)):
            out[k] = images[k, 0, 0] + images[k, 0, 1] + images[k, 1, 0] + images[k, 1, 1]

    monkeypatch.setattr(jit, "warn_once", (told := []).append)
    if fails:
        monkeypatch.setattr(jit, "_prove", lambda *_: 1 / 0)
    images, out = np.arange(32, dtype="f4").reshape(8, 2, 2), np.zeros(8, "f4")
    # Alone, so that a job which is only posted is never done in time.
    monkeypatch.setattr(crew._Crew, "serve", lambda _: None)
    with crew.hired(LARGE, 2):
        crew.in_bands(lambda band: summed(images[band], out[band]), 8, LARGE)
    assert np.array_equal(out, images.sum(axis=(1, 2)))
    assert len(told) == fails


def test_a_verdict_is_the_same_to_the_bit_on_any_number_of_threads(monkeypatch):
    monkeypatch.setattr(crew, "_PIXELS_A_THREAD", 1)
    times = np.arange(155) / 5
    windows = verdict_windows(times, 1)
    curve = np.sqrt(times) - np.sqrt(np.maximum(times - 1, 0))
    bump = 0.2 * np.exp(-np.square(np.log((times + 1e-9) / 4)))
    means = np.tile(windows.means(curve)[:, None, None], (1, 75, 131))
    means[:, 30:44, 50:70] += windows.means(curve * bump)[:, None, None]
    means += np.random.default_rng(0).normal(0, 0.005, means.shape)
    one, *others = (inspect_means(means, windows, times, 1, threads=n) for n in (1, 2, 3))
    assert [each.box for each in one.indications] == [(30, 50, 44, 70)]
    for other in others:
        assert other == one
        assert np.array_equal(other.score, one.score)
        assert np.array_equal(other.sensitivity_map, one.sensitivity_map)
