import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from pnpuct_gpu.drivers import FrameRing
from pnpuct_gpu.live.acquisition.part_recording import PartRecording
from pnpuct_gpu.live.during_acquisition import EarlyWork
from pnpuct_gpu.prepare.pixels.mask import measure_pixels


class Arriving:
    """In place of a take's event: each wait brings a few more frames."""

    def __init__(self, take, positions, batch):
        self.take, self.positions, self.batch = take, positions, batch

    def wait(self, timeout):
        self.take.positions += self.positions[len(self.take.positions) :][: self.batch]
        return self.take.positions == self.positions


@given(st.integers(0, 49), st.integers(1, 9), st.integers(36, 41))
def test_statistics_gathered_on_the_way_are_those_of_the_whole(first, batch, count):
    ring = FrameRing(50, (3, 5), np.uint16)
    ring.slots[...] = np.random.default_rng(0).integers(0, 999, ring.slots.shape)
    take, positions = PartRecording(1, 0), list(range(first, first + 43))
    take.closed = Arriving(take, positions, batch)
    early_work = EarlyWork(ring, take, None, 36)
    early_work.follow()
    whole = ring.slots[np.array(positions[:count]) % 50]
    np.testing.assert_array_equal(early_work.statistics(count), measure_pixels(whole))
