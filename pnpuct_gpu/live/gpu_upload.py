"""Sends a part's frames to the GPU while the rest of them are still arriving."""

from itertools import pairwise

import numpy as np

from pnpuct_gpu.backends.cuda.transfers.feed import Feed
from pnpuct_gpu.drivers.ring import FrameRing
from pnpuct_gpu.live.acquisition.part_recording import WAKE_SECONDS, PartRecording


class Upload:
    """It is of use only if the frames prove to lie on the code's grid as they came."""

    def __init__(self, ring: FrameRing, filmed: PartRecording, feed: Feed) -> None:
        self._ring, self._filmed, self._feed = ring, filmed, feed
        self._count = 0

    def follow(self) -> None:
        """Return when the part is closed."""
        while not self._filmed.closed.wait(WAKE_SECONDS):
            if not self._filmed.losses.missing:
                self.catch_up()

    def catch_up(self) -> None:
        """As views: one for each stretch of neighbouring slots."""
        positions = np.array(self._filmed.positions[self._count :], np.int64)
        breaks = np.flatnonzero(np.diff(positions % self._ring.capacity) != 1) + 1
        for first, end in pairwise([0, *breaks, len(positions)]):
            if first < end:
                self._feed.put(self._count, self._ring.frames(positions[first:end])[:])
                self._count += end - first
