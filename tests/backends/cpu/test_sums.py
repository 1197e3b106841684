import numpy as np
import pytest

from pnpuct_gpu.backends.cpu.sums import weighted_sums

EDGES = np.array([2, 3, 10, 14, 19, 21])
LAYOUTS = {
    "dense": lambda cube: cube,
    "cropped": lambda cube: cube[:, 1:-1, 3:-2],
    "mirrored": lambda cube: cube[:, ::-1, ::-2],
    "time last": np.asfortranarray,
    "big-endian": lambda cube: cube.astype(cube.dtype.newbyteorder(">")),
}


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("dtype", ["u1", "u2", "i4", "f4"])
@pytest.mark.parametrize("rows", [0, 3])
def test_against_a_matrix_product(layout, dtype, rows):
    rng = np.random.default_rng(0)
    offset = {"u1": 0, "i4": 2**30}.get(dtype, 60_000)
    frames = LAYOUTS[layout]((offset + rng.integers(0, 200, (23, 70, 131))).astype(dtype))
    by_group, by_frame = rng.normal(size=(4, 5)), rng.normal(size=(rows, 21))
    weights = np.vstack([np.pad(by_group.repeat(np.diff(EDGES), 1), ((0, 0), (2, 0))), by_frame])
    wanted = np.tensordot(weights, frames[:21].astype(float) - frames[20], axes=1)
    sums = weighted_sums(frames, EDGES, by_group, by_frame, threads=2)
    np.testing.assert_allclose(sums, wanted, atol=2e-3)
