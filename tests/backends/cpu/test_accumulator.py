import numpy as np
import pytest

from pnpuct_gpu.backends.cpu.accumulator import Accumulator, accumulated
from pnpuct_gpu.backends.statistics import DISCORD, ENERGY, HIGH
from pnpuct_gpu.operators.weights import Weights, no_weights

LAYOUTS = {
    "dense": lambda cube: cube,
    "cropped": lambda cube: cube[:, 1:-1, 3:-2],
    "mirrored": lambda cube: cube[:, ::-1, ::-2],
    "time last": np.asfortranarray,
    "big-endian": lambda cube: cube.astype(cube.dtype.newbyteorder(">")),
}


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("dtype", ["u1", "u2", "i4", "f4"])
@pytest.mark.parametrize("image", [(70, 131), (5, 140), (4, 197), (3, 1500), (9, 64), (40, 9)])
def test_against_a_matrix_product(layout, dtype, image):
    rng = np.random.default_rng(0)
    offset = {"u1": 0, "i4": 2**30}.get(dtype, 60_000)
    frames = LAYOUTS[layout]((offset + rng.integers(0, 200, (150, *image))).astype(dtype))
    in_stretches = rng.normal(size=(4, 5)).repeat([1, 62, 3, 80, 4], axis=1)
    matrix = np.vstack([in_stretches, rng.normal(size=(2, 150))])
    matrix -= matrix.mean(axis=1, keepdims=True)
    accumulator = Accumulator(frames[0], Weights(matrix))
    accumulator.add(frames[:64])
    accumulator.add(frames[64:])
    wanted = np.tensordot(matrix, frames.astype(float) - offset, axes=1)
    np.testing.assert_allclose(accumulator.sums(), wanted, atol=0.05)
    np.testing.assert_array_equal(accumulator.statistics()[HIGH], frames.max(axis=0).astype("f4"))
    groups = np.pad(frames.astype(float) - frames[0], ((0, 2), (0, 0), (0, 0)), "edge")
    steps = np.diff(groups.reshape(-1, 4, *frames.shape[1:]).mean(axis=1), axis=0, prepend=0)
    for found, each in ((ENERGY, steps), (DISCORD, np.diff(steps, append=np.nan))):
        np.testing.assert_allclose(accumulator.statistics()[found], (each**2).sum(axis=0), 1e-5)


def test_frames_out_of_step_are_refused():
    frames = np.zeros((70, 2, 2), np.uint16)
    accumulator = Accumulator(frames[0], no_weights(70))
    accumulator.add(frames[:10])
    with pytest.raises(ValueError, match="cannot follow"):
        accumulator.add(frames[10:])


def test_what_lies_around_a_region_does_not_enter_it():
    whole = np.full((70, 6, 200), np.nan, np.float32)
    region = whole[:, 2:, 60:190]
    region[...] = np.random.default_rng(0).normal(size=region.shape)
    weights = Weights(np.repeat([[1.0, -1.0]], 35, axis=1))
    found, wanted = (accumulated(each, weights) for each in (region, region.copy()))
    assert np.isfinite(found.sums()).all()
    np.testing.assert_array_equal(found.sums(), wanted.sums())
    np.testing.assert_array_equal(found.statistics(), wanted.statistics())


@pytest.mark.parametrize("columns", [np.s_[:], np.s_[3:90]], ids=["whole rows", "part of each"])
def test_sums_go_into_their_tile_of_larger_images_and_nowhere_else(columns):
    rng = np.random.default_rng(0)
    images, wanted = np.full((2, 3, 20, 101), np.nan, np.float32)
    tile = images[:, 2:17, columns]
    frames, matrix = rng.integers(0, 99, (130, *tile.shape[1:]), "u2"), rng.normal(size=(3, 130))
    accumulator = Accumulator(frames[0], Weights(matrix), tile)
    for piece in np.split(frames, [64]):
        accumulator.add(piece)
    accumulator.sums(tile)
    wanted[:, 2:17, columns] = np.tensordot(matrix, frames - frames[0].astype(float), axes=1)
    np.testing.assert_allclose(images, wanted, atol=0.01)
