"""Which back end is taken, and what the user is told."""

import os
import subprocess
import sys
import warnings

import numpy as np
import pytest

import pnpuct_gpu as pn
from pnpuct_gpu.backends.cuda import devices
from pnpuct_gpu.backends.known_answer import TOLERANCE, worst_error
from pnpuct_gpu.backends.reference import ReferenceBackend
from pnpuct_gpu.backends.selection import BackendOptions, FallbackWarning
from tests.support.cubes import SMALL, SMALL_FLAGS, heated_cube
from tests.support.cuda_helpers import WRONG_TAP, plant_in_kernels
from tests.support.cuda_standin import installed
from tests.support.oracle import assert_close, expected


def assert_falls_back(cause, remedy, warned):
    with warnings.catch_warnings(record=True, action="always") as caught:
        selection = BackendOptions().select()
    assert selection.backend.name == "cpu"
    assert cause in selection.reason
    told = [str(each.message) for each in caught if each.category is FallbackWarning]
    assert [cause in each and remedy in each for each in told] == [True] * warned
    with pytest.raises(pn.InputError) as refusal:
        BackendOptions("cuda").select()
    (line,) = str(refusal.value).splitlines()
    assert cause in line
    assert remedy in line


@pytest.fixture
def without_cupy(monkeypatch):
    monkeypatch.setitem(sys.modules, "cupy", None)


def test_auto_takes_a_device_that_passes_and_checks_it_once(standin):
    selection = BackendOptions().select()
    assert selection.backend.name == "cuda"
    assert selection.reason == "GPU 0, Stand-in 0, passed its known-answer check"
    assert len({step.label.partition("<")[0] for step in standin.labelled("kernel")}) == 8
    standin.steps.clear()
    assert BackendOptions("cuda", "fft").select().backend.name == "cuda"
    assert not standin.steps


def test_the_cpu_never_touches_the_device(standin):
    assert BackendOptions("cpu").select().backend.name == "cpu"
    assert not standin.allocations


@pytest.mark.parametrize(
    ("driver", "cause", "remedy"),
    [
        (0, "no NVIDIA driver", "its driver and the 'cuda12' or 'cuda13' extra"),
        (11080, "no CuPy", "update the NVIDIA driver"),
        (12040, "no CuPy", 'pip install ".[cuda12]"'),
        (13000, "no CuPy", 'pip install ".[cuda13]"'),
    ],
)
def test_without_cupy(without_cupy, monkeypatch, driver, cause, remedy):
    monkeypatch.setattr(devices, "driver_version", lambda: driver)
    assert_falls_back(cause, remedy, warned=False)


def test_a_cupy_that_does_not_load(monkeypatch, tmp_path):
    (tmp_path / "cupy.py").write_text("raise ImportError('=====\\nlibfoo.so is missing\\n=====')")
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.delitem(sys.modules, "cupy", raising=False)
    monkeypatch.setattr(devices, "driver_version", lambda: 13000)
    assert_falls_back("does not load (ImportError: libfoo.so is missing)", "cuda13", warned=True)


@pytest.mark.parametrize(
    ("status", "driver", "cause", "remedy", "warned"),
    [
        (100, 13000, "shows no GPU", "CUDA_VISIBLE_DEVICES", False),
        (35, 0, "no NVIDIA driver", "install its driver", False),
        (34, 13000, "no NVIDIA driver", "install its driver", False),
        (35, 12040, "supports CUDA 12.4, too old", "'cuda12' extra", True),
        (3, 13000, "does not start", "spawn, not fork", True),
        (999, 13000, "does not start", "nvidia-smi", True),
    ],
)
def test_cuda_does_not_start(standin, status, driver, cause, remedy, warned):
    standin.start_status, standin.driver = status, driver
    assert_falls_back(cause, remedy, warned)


def test_a_device_that_gives_wrong_answers_is_never_used(standin, monkeypatch):
    import cupy

    plant_in_kernels(monkeypatch, *WRONG_TAP)
    assert_falls_back("matched on the direct route is off by", "pnpuct doctor", warned=True)
    frames = heated_cube()
    for place in np.asarray, cupy.asarray:
        with pytest.warns(FallbackWarning):
            result = pn.compress(place(frames), SMALL)
        assert_close(cupy.asnumpy(result), expected(frames, SMALL, "matched"))


def test_a_missing_cufft(standin, monkeypatch):
    monkeypatch.delattr(sys.modules["cupy.cuda"], "cufft")
    monkeypatch.delitem(sys.modules, "cupy.cuda.cufft")
    assert_falls_back("cufft", "pnpuct doctor", warned=True)


def test_a_full_device_is_tried_again(standin):
    standin.capacity = 100
    assert_falls_back("GPU 0 is out of memory", "free its memory", warned=True)
    standin.capacity = 10**7
    assert BackendOptions().select().backend.name == "cuda"


def test_a_forked_child_trusts_nothing_of_its_parent(standin, monkeypatch):
    BackendOptions().select()
    queues, steps = len(standin.queues), len(standin.steps)
    with monkeypatch.context() as patch:
        patch.setattr(os, "getpid", lambda: -1)
        BackendOptions().select()
    assert (len(standin.queues), len(standin.steps)) == (queues + 3, 2 * steps)


@pytest.mark.parametrize("name", ["auto", "cuda"])
def test_a_device_that_is_not_there(name):
    with installed(devices=2), pytest.raises(pn.InputError, match="device 2; choose one of 0, 1"):
        BackendOptions(name, device=2).select()


def test_the_command_refuses_cuda_without_a_gpu(without_cupy, pnpuct, tmp_path):
    np.save(tmp_path / "run.npy", heated_cube())
    command = "process", tmp_path / "run.npy", "-o", tmp_path / "out.h5", *SMALL_FLAGS
    pnpuct(*command, "--backend", "cuda").assert_refused("cuda cannot run", "back end cpu")
    assert [path.name for path in tmp_path.iterdir()] == ["run.npy"]
    assert "back end: cpu (" in pnpuct(*command).assert_ok().err


def test_without_a_driver_auto_does_not_import_cupy():
    script = """
import sys
from pnpuct_gpu.backends.cuda import devices
from pnpuct_gpu.backends.selection import BackendOptions
devices._DRIVER_LIBRARY = "no-such-library"
print(BackendOptions().select().reason, "cupy" in sys.modules)
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert done.stdout == "no NVIDIA driver was found False\n", done.stderr


@pytest.mark.parametrize(
    ("dtype", "spoil"),
    [
        ("u2", lambda out: out[:, 2, -1].fill(np.nan)),
        ("u2", lambda out: np.multiply(out[:, 0, 0], 1.0002, out=out[:, 0, 0])),
        ("f4", lambda out: np.nan_to_num(out, copy=False)),
    ],
    ids=["nan", "slightly-off", "nan-swallowed"],
)
def test_the_known_answer_sees_one_bad_pixel(dtype, spoil):
    def apply(plan, frames, out):
        ReferenceBackend().apply(plan, frames, out)
        spoil(out)

    assert worst_error(ReferenceBackend().apply, "matched", dtype) == 0
    assert worst_error(apply, "matched", dtype) > TOLERANCE
