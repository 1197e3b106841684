"""From file to file, with the input in the page cache unless it is said to be cold."""

import os
import shutil
import subprocess
import sys
from functools import partial

import h5py
import numpy as np
import pytest

import pnpuct_gpu as pn
from benchmarks.commands import MEASUREMENT, back_free_memory, peak_memory
from pnpuct_gpu import open_result
from pnpuct_gpu.bench.workloads import TOLERANCE, WORKLOADS, Workload, right_answer, worst_error
from pnpuct_gpu.operators.methods import make_plan
from pnpuct_gpu.pipeline.options.settings import Settings
from pnpuct_gpu.pipeline.runs import process_file
from pnpuct_gpu.prepare.options import PrepareOptions
from tests.support.files import PNPUCT

PAPER = WORKLOADS["paper-31"]
FLAGS = [*MEASUREMENT, "--backend", "cpu"]
GZIP = {"compression": "gzip", "compression_opts": 1, "shuffle": True}
LAYOUTS = {
    "contiguous": {},
    "frames": {"chunks": (1, 256, 320)},
    "frames-gzip": {"chunks": (1, 256, 320), **GZIP},
    "pixels": {"chunks": (2480, 16, 16)},
    "pixels-gzip": {"chunks": (2480, 16, 16), **GZIP},
    "time-last": {},
    "time-last-gzip": {"chunks": (16, 16, 2480), **GZIP},
    "time-last-frames-gzip": {"chunks": (256, 320, 1), **GZIP},
}
READ_AND_WRITE = """
import os, sys, h5py, numpy
with h5py.File(sys.argv[1]) as source, h5py.File(sys.argv[2], "w") as target:
    frames = source["frames"][:]
    target["response"] = frames.view(numpy.float32).reshape(-1, *frames.shape[1:])
if sys.argv[3:]:
    os.fsync(os.open(sys.argv[2], os.O_RDWR))
"""
ONLY_WRITE = """
import os, sys, h5py
with open(sys.argv[1], "wb", buffering=0) as target:
    slab = os.urandom(int(sys.argv[2]) // 40)
    for _ in range(40):
        target.write(slab)
    os.fsync(target.fileno())
"""


@pytest.fixture(scope="module")
def frames():
    return PAPER.make_frames()


@pytest.fixture
def folder(tmp_path):
    yield tmp_path
    shutil.rmtree(tmp_path)


def save(path, frames, **storage):
    with h5py.File(path, "w") as file:
        file.create_dataset("frames", data=frames, **storage)
    os.sync()


def remove(*paths):
    for path in paths:
        shutil.rmtree(path) if path.is_dir() else path.unlink(missing_ok=True)


def assert_right(path, frames):
    answer = right_answer(make_plan(PAPER.excitation), frames)
    assert worst_error(open_result(path).response[:], answer) < TOLERANCE


def test_help(against, figure):
    seconds = against(
        partial(subprocess.run, [*PNPUCT, "--help"], capture_output=True, check=True), 11
    )
    figure("seconds", seconds["subject"], at_most=0.3)


def test_process_against_reading_and_writing(against, figure, frames, folder):
    source, target = folder / "run.h5", folder / "out.h5"
    save(source, frames)
    ours = partial(subprocess.run, [*PNPUCT, "process", source, "-o", target, *FLAGS], check=True)
    script = [sys.executable, "-c", READ_AND_WRITE, source, target]
    plain, flushed = (
        partial(subprocess.run, script + more, check=True) for more in ([], ["flush"])
    )
    ours()
    assert_right(target, frames)
    floor = partial(
        subprocess.run, [sys.executable, "-c", ONLY_WRITE, target, str(frames.nbytes)], check=True
    )
    others = {"plain": plain, "flushed": flushed, "floor": floor}
    seconds = against(ours, 9, lambda: (remove(target), back_free_memory()), **others)
    figure("seconds", seconds["subject"])
    figure("x reading and writing", seconds["subject"] / seconds["plain"], at_most=1.5)
    figure("x that with a flush, as ours has", seconds["subject"] / seconds["flushed"])
    figure("only writing and flushing, x reading and writing", seconds["floor"] / seconds["plain"])


def read_then_write(source, target, result_shape):
    """One pass in the order of the file, and a result of the right size flushed to disk."""
    with h5py.File(source) as stored, h5py.File(target, "w") as written:
        cube = stored["frames"]
        axis = 2 if cube.chunks and cube.chunks[2] == 1 else 0
        step = max(cube.chunks[axis] if cube.chunks else 1, 2**23 * cube.shape[axis] // cube.size)
        if cube.chunks and cube.chunks[0] == len(cube) and axis == 0:
            axis, step = 1, cube.chunks[1]
        for first in range(0, cube.shape[axis], step):
            cube[(*[slice(None)] * axis, slice(first, first + step))]
        response = written.create_dataset("response", result_shape, np.float32)
        slab = np.ones((8, *result_shape[1:]), np.float32)
        for first in range(0, result_shape[0], len(slab)):
            response[first : first + len(slab)] = slab
    with target.open("r+b") as file:
        os.fsync(file.fileno())


@pytest.mark.parametrize("layout", LAYOUTS)
def test_layouts(against, figure, frames, folder, layout):
    """With a budget that holds the cube, and with one that holds a third of it."""
    source, target = folder / "run.h5", folder / "out.h5"
    save(source, frames.transpose(1, 2, 0) if "time-last" in layout else frames, **LAYOUTS[layout])
    preparing = PrepareOptions(PAPER.excitation.code, 1, 40)

    def ours(memory):
        return partial(process_file, source, target, Settings(preparing=preparing, memory=memory))

    ours(135 * 10**6)()
    assert_right(target, frames)
    plain = partial(read_then_write, source, target, PAPER.result_shape)
    seconds = against(ours(10**9), 3, partial(remove, target), plain=plain, tight=ours(135 * 10**6))
    figure("read and write seconds", seconds["plain"])
    figure("x that, 1 GB", seconds["subject"] / seconds["plain"], at_most=2.5)
    figure("x that, 135 MB", seconds["tight"] / seconds["plain"], at_most=2.5)


@pytest.mark.parametrize("layout", ["contiguous", "frames-lzf"])
def test_eight_gigabytes(against, figure, frames, folder, layout):
    """Against a cube of a quarter of the size. Needs 25 GB of disk; both inputs start cold."""
    sizes = {"small": (2, 2.5), "large": (4, 5)}
    for name, (across, down) in sizes.items():
        image = (round(256 * down), 320 * across)
        storage = {"chunks": (1, *image), "compression": "lzf"} if "lzf" in layout else {}
        with h5py.File(folder / f"{name}.h5", "w") as file:
            cube = file.create_dataset("frames", (len(frames), *image), np.uint16, **storage)
            for index, frame in enumerate(frames):
                cube[index] = np.tile(frame, (5, across))[: image[0]]
    target, peaks = folder / "out.h5", {}

    def cold():
        remove(target)
        os.sync()
        for name in sizes:
            with (folder / f"{name}.h5").open("rb") as file:
                os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)

    def ours(name):
        peaks[name] = peak_memory(
            "process", folder / f"{name}.h5", "-o", target, *FLAGS, "--memory", "1GB"
        )

    seconds = against(partial(ours, "large"), 1, cold, small=partial(ours, "small"))
    corner = open_result(target).response[:, -256:, -320:]
    assert worst_error(corner, right_answer(make_plan(PAPER.excitation), frames)) < TOLERANCE
    figure("seconds", seconds["subject"])
    figure("peak GB", peaks["large"] / 1e9, at_most=1.5)
    figure("x the time of a quarter", seconds["subject"] / seconds["small"])


def save_copies(folder, workload, count):
    folder.mkdir()
    save(folder / "0.h5", workload.make_frames())
    for index in range(1, count):
        shutil.copy(folder / "0.h5", folder / f"{index}.h5")
    os.sync()


def test_a_thousand_small_files(against, figure, folder):
    small = Workload("small", pn.Excitation(PAPER.excitation.code, 1, 2), (32, 40))
    out, peaks = folder / "out", {}
    for count in (100, 1000):
        save_copies(folder / str(count), small, count)

    def batch(count):
        peaks[count] = peak_memory("batch", folder / str(count), "-o", out, *FLAGS, "--fps", 2)

    seconds = against(partial(batch, 1000), 1, partial(remove, out), hundred=partial(batch, 100))
    assert len(list(out.glob("*.h5"))) == 1000
    figure("ms for each further file", 1000 * (seconds["subject"] - seconds["hundred"]) / 900)
    figure("peak MB for 100", peaks[100] / 1e6)
    figure("peak MB for 1000", peaks[1000] / 1e6)


def test_two_workers_against_one(against, figure, folder):
    """Each worker has one thread, on files small enough for the interpreter to be the limit."""
    medium = Workload("medium", pn.Excitation(PAPER.excitation.code, 1, 10), (64, 80))
    save_copies(folder / "in", medium, 400)
    out = folder / "out"

    def batch(workers):
        command = [
            *PNPUCT,
            "batch",
            folder / "in",
            "-o",
            out,
            *FLAGS,
            "--fps",
            "10",
            "--workers",
            str(workers),
        ]
        environment = os.environ | {"NUMBA_NUM_THREADS": "1"}
        return partial(subprocess.run, command, env=environment, check=True)

    seconds = against(batch(2), 1, partial(remove, out), one=batch(1))
    figure("seconds", seconds["subject"])
    figure("speed-up", seconds["one"] / seconds["subject"])
