"""A compiled formula gives NumPy's answer to the bit, or is left to NumPy."""

import sys

import numpy as np
import pytest

from pnpuct_gpu.backends.cpu.compiler import formulas, tracing
from pnpuct_gpu.backends.cpu.compiler.formulas import beside, formula

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="only Linux compiles formulas")
SPECIAL = np.float32([0, -0.0, 1, np.nan, np.inf, -np.inf, 1e-42, 3e38])


def all_steps(a, b, flag, number):
    return (
        (a + b) * number - a / b,
        np.sqrt(np.abs(a)) + np.square(-b) * flag,
        np.maximum(a, b),
        np.minimum(a, b),
        np.fmin(a, b),
        np.fmax(a, b),
        np.clip(a, -0.3, b),
        np.where((a < b) | ~flag, a, 0.1),
        (a <= b) & (a != 0) | (a > 1) * flag,
        np.where(flag, a >= b, a == b),
        np.isnan(a) | np.isfinite(b),
    )


def awkward(*shape, seed=0):
    draw = np.random.default_rng(seed)
    special = draw.choice(SPECIAL, shape)
    return np.where(draw.random(shape) < 0.4, special, draw.normal(size=shape).astype("f4"))


def compiled(function, *arguments, **more):
    made = formula(function)
    answer = made(*arguments, **more)
    assert any(made._compiled.values())
    return answer


@pytest.mark.parametrize("width", [16, 17, 47])
def test_every_step_also_on_numbers_that_are_none(width):
    a, b = awkward(3, 5, width), awkward(9, width + 4, seed=1)[7:2:-1, 2:-2]
    given = a, b, b[::-1] > 0, np.float32([2, -1, 0.1])[:, None, None]
    with np.errstate(all="ignore"):
        wanted = all_steps(*given)
    for own, right in zip(compiled(all_steps, *given), wanted, strict=True):
        np.testing.assert_array_equal(own, np.broadcast_to(right, a.shape), strict=True)


@pytest.mark.parametrize("shape", [(2, 16), (3, 17), (5, 40), (1, 1), (1, 30), (4, 3)])
@pytest.mark.parametrize("outside", [None, 7])
def test_neighbours(shape, outside):
    def corners(image):
        steps = [(y, x) for y in (-1, 1) for x in (-1, 1)]
        return tuple(beside(beside(image, -2, y, outside), -1, x, outside) for y, x in steps)

    corners.__name__ += f"_{outside}"
    image = awkward(*shape)
    padded = np.pad(image, 1, **({"constant_values": outside} if outside else {"mode": "reflect"}))
    wanted = [padded[y : y + shape[0], x : x + shape[1]] for y in (0, 2) for x in (0, 2)]
    np.testing.assert_array_equal(formula(corners)(image), wanted)


def doubled(image):
    return 2 * image


def test_only_the_given_place_is_written():
    image, around = np.ones((4, 21), "f4"), np.zeros((6, 23), "f4")
    compiled(doubled, image, out=around[1:-1, 1:-1])
    assert np.array_equal(around, np.pad(2 * image, 1))


@pytest.mark.parametrize("change", [np.transpose, np.float64, np.int16, lambda a: a[:, ::2]])
def test_numpy_takes_what_the_loop_cannot_read(change):
    image = change(np.arange(1600, dtype="f4").reshape(40, 40))
    np.testing.assert_array_equal(formula(doubled)(image), 2 * image, strict=True)
    out = np.zeros(image.shape[::-1]).T
    formula(doubled)(image.astype("f4", order="C"), out=out)
    assert np.array_equal(out, 2 * image)


def test_wrong_code_is_neither_used_nor_kept(monkeypatch, tmp_path):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    monkeypatch.setitem(tracing._ARITHMETIC, "multiply", "fadd")
    monkeypatch.setattr(formulas, "warn_once", (told := []).append)
    assert (formula(doubled)(np.full((2, 16), 5, "f4")) == 10).all()
    assert ["known answer" in str(each) for each in told] == [True]
    assert not list(tmp_path.rglob("*.kernel"))
