import pickle

import numpy as np
import pytest

import pnpuct_gpu as pn
from pnpuct_gpu.io.raw_cube import RawCube
from pnpuct_gpu.parallel.tiling import Tile
from pnpuct_gpu.pipeline.stores import FileStore, ResponseLayout, SharedFileStore
from pnpuct_gpu.simulate import random_scene

VALUES = np.arange(60, dtype=np.float32).reshape(3, 4, 5)
TILES = [Tile(slice(top, top + 2), slice(0, 5)) for top in (0, 2)]


@pytest.fixture
def on_a_worker(tmp_path):
    """Gives copies of a store whose tiles are written."""
    store = SharedFileStore(tmp_path, tmp_path / "result.h5")
    store.begin(ResponseLayout(np.arange(3.0), (4, 5), (0, 0), None), (2, 5))
    for tile in TILES:
        store.write(tile, VALUES[:, *tile])
    return lambda: pickle.loads(pickle.dumps(store))


def test_workers_write_a_result_once(on_a_worker, tmp_path):
    written = on_a_worker().path.stat().st_ino
    (store := on_a_worker()).join(is_repeatable=True)
    assert [path.stat().st_ino for path in tmp_path.iterdir()] == [written]
    np.testing.assert_array_equal(store.cube[:], VALUES)
    with pytest.raises(FileNotFoundError):
        on_a_worker().write(TILES[0], VALUES[:, :2])


@pytest.mark.parametrize("is_repeatable", [True, False])
def test_a_second_try_has_a_file_of_its_own(on_a_worker, is_repeatable):
    (first := on_a_worker()).join(is_repeatable)
    if not is_repeatable:
        first.cube.write(slice(0, 3), *TILES[0], VALUES[:, :2] - 1)
    (second := on_a_worker()).join(is_repeatable)
    assert first.path != second.path
    np.testing.assert_array_equal(second.cube[:], VALUES)


@pytest.mark.parametrize("on_windows", [False, True])
def test_a_writer_that_was_held_up_cannot_reach_the_result(
    on_a_worker, monkeypatch, request, on_windows
):
    if on_windows:  # where its file cannot be taken from it
        request.getfixturevalue("windows")
    store = on_a_worker()

    def held_up(late, tile, values):
        with late.path.open("r+b") as file:
            store.join(is_repeatable=True)
            file.write(bytes(store.cube.end))

    monkeypatch.setattr(FileStore, "write", held_up)
    on_a_worker().write(TILES[0], VALUES[:, :2])
    np.testing.assert_array_equal(store.cube[:], VALUES)


@pytest.mark.parametrize(("memory", "is_held"), [("100MB", True), ("4MB", False)])
def test_a_response_within_the_budget_is_corrected_first_and_written_once(
    tmp_path, monkeypatch, memory, is_held
):
    excitation = pn.Excitation(pn.legendre(31, -1), 1, 10)
    frames = random_scene(5, "warm", shape=(48, 64)).record(excitation).frames[:]
    frames[:, 7, 9] = 0
    options = {"excitation": excitation, "drift": True, "repair": True, "memory": memory}
    written, write = [], RawCube.write

    def counted(self, *box_and_values):
        written.append(box_and_values[-1].size)
        write(self, *box_and_values)

    monkeypatch.setattr(RawCube, "write", counted)
    monkeypatch.setattr("pnpuct_gpu.pipeline.stores._SLAB_BYTES", 100_000)
    stored = pn.process(frames, output=tmp_path / "result.h5", **options).response[:]
    assert sum(written) == stored.size * (1 if is_held else 2)
    np.testing.assert_allclose(stored, pn.process(frames, **options).response, atol=1e-3)
