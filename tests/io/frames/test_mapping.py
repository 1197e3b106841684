import os
import sys
from contextlib import suppress

import numpy as np
import pytest

from pnpuct_gpu.errors import InputError
from pnpuct_gpu.io.frames import time_first
from pnpuct_gpu.io.frames.mapping import is_mapped
from pnpuct_gpu.io.raw_cube import RawCube
from pnpuct_gpu.parallel.tile_loop import TileLoop
from pnpuct_gpu.prepare.region import CroppedFrames
from tests.support.tools import require_tool

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="only Linux has leases")
STORED = np.random.default_rng(0).integers(0, 2**16, (40, 130, 200), np.uint16)
BOX = slice(3, 39), slice(5, 120), slice(7, 190)


@pytest.fixture
def cube(tmp_path):
    """After a header of an odd number of words, with two rows between the frames."""
    (tmp_path / "raw").write_bytes(bytes(5002) + STORED.tobytes())
    cube = RawCube(tmp_path / "raw", (40, 128, 200), np.uint16, 5002, STORED[0].nbytes)
    require_tool(not cube.borrow(*BOX, 2**30).flags.writeable, "a file system that gives leases")
    return cube


def test_mapped_and_copied_values_are_the_files(cube):
    for most_mapped, is_copy in ((2**30, False), (2**20, True)):
        values = cube.borrow(*BOX, most_mapped)
        assert values.flags.writeable == is_copy != is_mapped(values)
        np.testing.assert_array_equal(values, STORED[BOX])
    cropped = CroppedFrames(cube, slice(2, 125), slice(4, 196))
    np.testing.assert_array_equal(cropped.borrow(*BOX, 2**30), STORED[:, 2:, 4:][BOX])
    whole = slice(0, 200), slice(0, 40), slice(0, 128)
    np.testing.assert_array_equal(
        time_first(cube, "yxt").borrow(*whole, 2**30), STORED[:, :128].transpose(2, 0, 1)
    )


def test_tiles_share_a_map_but_not_with_the_file_that_took_the_name(cube):
    top, bottom = (
        cube.borrow(BOX[0], rows, slice(0, 200), 2**30) for rows in (slice(0, 70), slice(60, 128))
    )
    assert np.shares_memory(top, bottom)
    newer = cube.path.with_name("newer")
    newer.write_bytes(bytes(5002) + (~STORED).tobytes())
    newer.replace(cube.path)
    np.testing.assert_array_equal(cube.borrow(*BOX, 2**30), ~STORED[BOX])


def test_a_writer_waits_for_the_last_view_and_then_stops_mapping(cube):
    view = cube.borrow(*BOX, 2**30)[0]
    with pytest.raises(BlockingIOError):
        os.open(cube.path, os.O_WRONLY | os.O_NONBLOCK)
    np.testing.assert_array_equal(view, STORED[BOX][0])
    del view
    with cube.path.open("r+b") as writer:
        assert cube.borrow(*BOX, 2**30).flags.writeable
        writer.truncate(2**20)
    with pytest.raises(InputError, match="truncated"):
        cube.borrow(*BOX, 2**30)


@pytest.mark.parametrize("is_spoilt", [False, True])
def test_a_run_holds_one_map_and_lets_writers_in_when_it_ends(cube, is_spoilt):
    def write():
        os.close(os.open(cube.path, os.O_WRONLY | os.O_NONBLOCK))

    with suppress(KeyError), TileLoop(10**7) as loop:
        frames = loop.decoded(cube)
        assert loop.memory == 10**7 - cube.nbytes
        assert is_mapped(frames.borrow(*BOX, 0))
        copy = frames.read(*BOX)
        with pytest.raises(BlockingIOError):
            write()
        if is_spoilt:
            raise KeyError
        loop.end_maps()
    write()
    np.testing.assert_array_equal([copy, frames.read(*BOX)], [STORED[BOX]] * 2)


def test_a_file_beyond_the_budget_is_not_held(cube):
    with TileLoop(cube.nbytes) as loop:
        assert loop.decoded(cube) is cube
