"""Each of Numba's private parts is broken in a process of its own, and the answers stay right."""

import json
import os
import subprocess
import sys

import h5py
import numpy as np
import pytest

from pnpuct_gpu.backends import statistics
from pnpuct_gpu.backends.cpu import accumulator
from pnpuct_gpu.backends.cpu.compiler import background, jit
from pnpuct_gpu.io.frames import ArrayFrames
from pnpuct_gpu.operators.weights import Weights
from pnpuct_gpu.prepare.timing import resampling
from pnpuct_gpu.simulate.solid import chebyshev
from tests.support.cubes import SMALL, SMALL_FLAGS, heated_cube
from tests.support.files import wait_until
from tests.support.oracle import assert_close, expected

NO_NUMBA = "import sys; sys.modules['numba'] = sys.modules['llvmlite'] = None"
WRAPPED_NJIT = """
import numba
njit = numba.njit
def changed(*arguments, **options):
    if arguments and getattr(arguments[0], "__module__", "").startswith("pnpuct_gpu"):
        {}
    return njit(*arguments, **options)
numba.njit = changed
"""
BROKEN_KERNELS = {
    "no Numba": (NO_NUMBA, "ModuleNotFoundError"),
    "models": ("import numba.extending; del numba.extending.models", "models"),
    "cgutils": ("from numba.core import cgutils; del cgutils.pack_array", "pack_array"),
    "llvmlite": ("import numba, llvmlite.ir; del llvmlite.ir.VectorType", "VectorType"),
    "_nrt at import": (WRAPPED_NJIT.format("raise TypeError('no _nrt')"), "no _nrt"),
    "_nrt at compiling": (WRAPPED_NJIT.format("options['_gone'] = options.pop('_nrt')"), "_gone"),
}
WRONG_NUMBERS = """
from llvmlite.ir import IRBuilder, VectorType
fsub = IRBuilder.fsub
IRBuilder.fsub = lambda self, a, b, **more: fsub(
    self, *((b, a) if isinstance(a.type, VectorType) else (a, b)), **more
)
"""
_COMPILER = "from pnpuct_gpu.backends.cpu.compiler import"
BROKEN_ENTRY_POINTS = {
    "populate_array": f"{_COMPILER} entry_point as e; e.populate_array = None",
    "object code": "import llvmlite.binding as llvm; llvm.ObjectFileRef = None",
    "another system": f"{_COMPILER} machine_code as m; m._SYSTEMS = ()",
}

COMPRESS = """
import json, warnings
import numpy as np
from pnpuct_gpu.analysis.maps.angles import replace_by_angles
from pnpuct_gpu.backends.selection import BackendOptions
from pnpuct_gpu.operators.methods import make_plan
from pnpuct_gpu import Excitation, legendre
SMALL = Excitation(legendre(11, -1), 1, 1)
wanted = np.random.default_rng(0).integers(0, 99, (11, 2, 3))
frames = 8000 + np.apply_along_axis(np.convolve, 0, wanted, SMALL.bit_levels())[:22]
frames, out = frames.astype(np.uint16), np.empty(wanted.shape, np.float32)
with warnings.catch_warnings(record=True, action="always") as caught:
    selection = BackendOptions("cpu").select()
    selection.backend.apply(make_plan(SMALL, "lstsq"), frames, out)
    assert np.allclose(out, wanted, atol=0.01)
    angles = np.float32([1, -1])
    replace_by_angles(angles, np.float32([1, 0]))
    assert np.allclose(angles, [np.pi / 4, -np.pi / 2])
print(json.dumps([selection.backend.name, selection.reason, [str(w.message) for w in caught]]))
"""
ONE_KERNEL = """
import json, sys, warnings
import numpy as np
from pnpuct_gpu.analysis.maps.angles import replace_by_angles
angles = np.float32([1])
with warnings.catch_warnings(action="error"):
    replace_by_angles(angles, np.float32([1]))
is_right = np.allclose(angles, np.pi / 4)
print(json.dumps({"is_right": is_right, "uses_numba": "numba" in sys.modules}))
"""
CHANGED = "from pnpuct_gpu.analysis.maps import angles; angles._SERIES = (0.0,)"


def run(folder, *code, arguments=()):
    return subprocess.run(
        [sys.executable, "-c", "\n".join(code), *map(str, arguments)],
        env=os.environ | {"NUMBA_CACHE_DIR": str(folder / "cache")},
        capture_output=True,
        text=True,
    )


def answer(folder, *code):
    done = run(folder, *code)
    assert done.returncode == 0, done.stderr[-3000:]
    return json.loads(done.stdout)


def assert_fell_back(found, cause):
    name, reason, [warning] = found
    assert name == "numpy"
    assert cause in reason
    assert warning.startswith(reason)
    assert "pip install" in warning


@pytest.mark.parametrize("part", BROKEN_KERNELS)
@pytest.mark.slow
def test_broken_kernels_give_way_to_numpy_with_one_warning(part, tmp_path):
    breaking, cause = BROKEN_KERNELS[part]
    assert_fell_back(answer(tmp_path, breaking, COMPRESS), cause)


@pytest.mark.slow
def test_wrong_numbers_are_noticed_also_when_they_come_from_the_cache(tmp_path):
    assert_fell_back(answer(tmp_path, WRONG_NUMBERS, COMPRESS), "known answer")
    assert_fell_back(answer(tmp_path, COMPRESS), "known answer")


@pytest.mark.parametrize("part", BROKEN_ENTRY_POINTS)
@pytest.mark.slow
def test_without_an_entry_point_numba_calls_the_kernel_and_caches_it(part, tmp_path):
    assert answer(tmp_path, BROKEN_ENTRY_POINTS[part], ONE_KERNEL)["is_right"]
    assert list(tmp_path.rglob("*.nbi"))
    assert not list(tmp_path.rglob("*.kernel"))
    if part == "another system":  # where that cache is the usual one, and must not go stale
        assert not answer(tmp_path, BROKEN_ENTRY_POINTS[part], CHANGED, ONE_KERNEL)["is_right"]


@pytest.mark.slow
def test_kept_code_runs_without_numba_until_it_is_damaged_or_outdated(tmp_path):
    def uses_numba(*changes):
        found = answer(tmp_path, *changes, ONE_KERNEL)
        assert found["is_right"] != bool(changes)
        return found["uses_numba"]

    assert [uses_numba(), uses_numba()] == [True, False]
    (kept,) = tmp_path.rglob("*.kernel")
    kept.write_bytes(kept.read_bytes()[:-100])
    assert uses_numba()
    assert uses_numba(CHANGED)


def test_a_kernel_that_fails_its_trial_never_gets_real_work(monkeypatch):
    def double(values, out, last):
        out[...] = 2 * values

    @jit.kernel_or(double, lambda: (jit.uneven(9), jit.uneven(9), jit.uneven(9)))
    def miscompiled(values, out, last):
        for index in range(len(out)):
            out[index] = 0 * values[index]

    monkeypatch.setattr(jit, "warn_once", (told := []).append)
    miscompiled(np.float32([1, 2]), out := np.zeros(2, np.float32), np.zeros(2, np.float32))
    assert out.tolist() == [2, 4]
    assert ["known answer" in str(each) for each in told] == [True]


@pytest.mark.slow
def test_no_part_waits_for_a_compiler_and_the_next_run_needs_no_numba(tmp_path):
    program = """
import json, os, pathlib, sys, pnpuct_gpu as pn
from pnpuct_gpu.analysis.verdict import InspectionOptions
from pnpuct_gpu.drivers import ReplayCamera
from pnpuct_gpu.live import LiveLoop, LiveOptions
kernels = lambda: sorted(p.name for p in pathlib.Path(os.environ["NUMBA_CACHE_DIR"]).rglob("*.*"))
excitation, parts = pn.Excitation(pn.legendre(31, -1), 1, 5), []
options = LiveOptions(parts=1, method="lstsq", inspection=InspectionOptions(), responses=False)
loop = LiveLoop(ReplayCamera.simulator(excitation, speed=100), excitation, None, options)
before = kernels()
loop.run(parts.append)
print(json.dumps([before, kernels(), parts[0].outcome, "numba" in sys.modules]))
"""
    before, after, outcome, _ = answer(tmp_path, program)
    assert before
    assert (after, outcome) == (before, "fail")
    assert answer(tmp_path, program) == [before, before, "fail", False]


def test_a_numba_that_is_not_the_tested_one_compiles_in_its_usual_way(tmp_path):
    assert answer(tmp_path, "import numba; numba.__version__ = '0.99.0'", ONE_KERNEL)["is_right"]
    assert list(tmp_path.rglob("*.kernel"))


def test_the_first_command_says_that_it_is_compiling(tmp_path):
    np.save(tmp_path / "run.npy", heated_cube(image=(8, 9)))
    program = "from pnpuct_gpu.cli.app import main; main()"
    arguments = ("inspect", tmp_path / "run.npy", *SMALL_FLAGS)
    told = [run(tmp_path, program, arguments=arguments).stderr.count("compiling") for _ in "12"]
    assert told == [1, 0]


@pytest.mark.slow
def test_a_first_command_leaves_the_compiling_for_later_and_tries_that_once(tmp_path, monkeypatch):
    def processed(*changes, flags=()):
        arguments = ("process", tmp_path / "run.npy", "-o", target, "--overwrite", *SMALL_FLAGS)
        program = "from pnpuct_gpu.cli.app import main; main()"
        done = run(tmp_path, *changes, program, arguments=(*arguments, *flags))
        assert done.returncode == 0, done.stderr
        assert "warning" not in done.stderr
        with h5py.File(target) as file:
            assert_close(file["response"][:], expected(frames, SMALL, "matched"))
            return file.attrs["backend"], "background" in done.stderr, "not wait" in done.stderr

    fcntl = pytest.importorskip("fcntl")
    monkeypatch.delenv(background.AT_ONCE)
    frames, target = heated_cube(image=(8, 9)), tmp_path / "result.h5"
    np.save(tmp_path / "run.npy", frames)
    folder = tmp_path / "cache" / "pnpuct-gpu"
    assert processed() == ("numpy", True, False)
    wait_until(lambda: not background.is_compiling(folder), 600)
    assert not list(folder.glob("*.later"))
    assert processed() == ("cpu", False, False)

    (kept,) = folder.glob("*add_frames*")
    kept.unlink()
    with (folder / "compiling.lock").open("rb") as lock:  # as while another run's compiler works
        fcntl.flock(lock, fcntl.LOCK_EX)
        assert processed()[1:] == (False, False)
    assert not kept.exists()
    dies = "import shutil, sys; sys.executable = shutil.which('false')"
    assert processed(dies)[1:] == (True, False)
    wait_until(lambda: not background.is_compiling(folder))
    assert processed() == ("cpu", False, True)
    kept.unlink()
    assert processed(flags=("--backend", "cpu")) == ("cpu", False, True)


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux compiles later")
def test_a_kernel_stays_put_off_for_all_who_ask(tmp_path, monkeypatch):
    def clear(values):
        values[0] = 0

    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    monkeypatch.delenv(background.AT_ONCE)
    monkeypatch.setattr(background, "_start", lambda lock: None)
    with background.compiling_later(True):
        for _ in range(2):
            with pytest.raises(jit.NotCompiledYetError):
                jit.kernel(clear)(np.ones(1))


def test_the_commands_without_numba(tmp_path):
    def pnpuct(*arguments):
        program = "from pnpuct_gpu.cli.app import main; main()"
        return run(tmp_path, NO_NUMBA, program, arguments=arguments)

    frames = heated_cube(image=(8, 9))
    np.save(tmp_path / "run.npy", frames)
    done = pnpuct("process", tmp_path / "run.npy", "-o", tmp_path / "result.h5", *SMALL_FLAGS)
    assert done.returncode == 0, done.stderr
    assert done.stderr.count("warning: Numba cannot run") == 1
    with h5py.File(tmp_path / "result.h5") as file:
        assert file.attrs["backend"] == "numpy"
        assert_close(file["response"][:], expected(frames, SMALL, "matched"))

    done = pnpuct("doctor", "--json")
    found = json.loads(done.stdout)
    assert (done.returncode, found["auto"]) == (1, "numpy")
    assert {(check["backend"], check["ok"]) for check in found["checks"]} == {("numpy", True)}
    assert "Numba" in found["findings"][0]["cause"]

    done = pnpuct("bench", "-o", tmp_path / "bench")
    assert (done.returncode, len(done.stderr.splitlines())) == (2, 1)


def test_a_result_names_numpy_if_its_own_kernel_failed_to_compile(tmp_path):
    program = """
import json, numpy as np, pnpuct_gpu as pn
frames = np.random.default_rng(0).normal(size=(22, 2, 3))
result = pn.process(frames, code="ls11-", t_bit=1, fps=1)
print(json.dumps(result.attributes["backend"]))
"""
    assert answer(tmp_path, BROKEN_KERNELS["_nrt at compiling"][0], program) == "numpy"


def awkward_frames(dtype):
    """Cropped, with a count that is no multiple of four, and pixels that clip or stand still."""
    frames = np.minimum(heated_cube(image=(6, 9)), 8700).astype(dtype)[:-3, :, 1:]
    frames[:, 2, 3] = 8000
    if frames.dtype.kind == "f":
        frames[20, 4, 4] = np.nan
    return frames


def accumulated(frames):
    matrix = np.random.default_rng(0).normal(size=(3, len(frames))) / 100
    done = accumulator.accumulated(frames, Weights(matrix))
    figures = np.concatenate([done.statistics(), done.sums()])
    return np.where(np.isfinite(figures[statistics.ENERGY]), figures, np.nan)


def blended(frames):
    have = np.arange(len(frames)) / 3
    taps = resampling.find_taps(have, have[:-1] + 0.1, SMALL.bit_levels())
    return resampling.ResampledFrames(ArrayFrames(frames), taps)[:]


@pytest.mark.parametrize("dtype", ["u2", "f4"])
def test_numpy_does_what_the_kernels_do(dtype, monkeypatch):
    frames = awkward_frames(dtype)
    compiled = [use(frames) for use in (blended, accumulated)]
    monkeypatch.setattr(resampling, "_blend", resampling._blend_in_numpy)
    monkeypatch.setitem(accumulator._kernels, frames.dtype, None)
    for use, wanted in zip((blended, accumulated), compiled, strict=True):
        np.testing.assert_allclose(use(frames), wanted, rtol=1e-5, atol=1e-3)


def test_numpy_conducts_heat_as_the_kernel_does():
    def advanced(advance):
        rng = np.random.default_rng(0)
        arrays = [rng.random(size, np.float32) for size in (60, 36, 36, 36, 48, 48, 48)]
        advance(*arrays, 4)
        return np.concatenate(arrays[:2])

    compiled = advanced(chebyshev._advance)
    np.testing.assert_allclose(advanced(chebyshev._advance_in_numpy), compiled, atol=1e-5)
