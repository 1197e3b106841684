"""Work on a part's frames while the rest of them are still arriving."""

from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from pnpuct_gpu.backends.cuda.transfers.feed import Feed
from pnpuct_gpu.drivers.ring import FrameRing
from pnpuct_gpu.live.acquisition.part_recording import PartRecording
from pnpuct_gpu.prepare.pixels.statistics import GROUP, Tally

_WAKE_SECONDS = 0.02


class EarlyWork:
    """Uploads the frames to the GPU, if there is one, and gathers the pixels' statistics.

    Both are of use only if the frames prove to lie on the code's grid as they came.
    """

    def __init__(
        self, ring: FrameRing, filmed: PartRecording, feed: Feed | None, sure_frames: int
    ) -> None:
        """The first `sure_frames` are needed wherever the heating turns out to start."""
        self._ring, self._filmed, self._feed = ring, filmed, feed
        self._sure_frames = sure_frames
        self._tally: Tally | None = None
        self._tallied = self._uploaded = 0

    def follow(self) -> None:
        """Return when the part is closed."""
        filmed = self._filmed
        while not filmed.closed.wait(_WAKE_SECONDS):
            if not filmed.losses.missing:
                self.upload()
                self._add_to_tally(min(len(filmed.positions), self._sure_frames) // GROUP * GROUP)

    def upload(self) -> None:
        if self._feed is None:
            return
        for run in self._runs(self._uploaded, len(self._filmed.positions)):
            self._feed.put(self._uploaded, run)
            self._uploaded += len(run)

    def statistics(self, count: int) -> NDArray[np.float32] | None:
        """Of the first `count` frames; None if measuring them tile by tile is no slower."""
        if self._tally is None or not count / 2 < self._tallied <= count:
            return None
        self._add_to_tally(count)
        return self._tally.statistics()

    def _add_to_tally(self, end: int) -> None:
        """In whole groups and as views: only a group that wraps round the ring is copied."""
        while self._tallied < end:
            length = len(self._runs(self._tallied, end)[0])
            if length < end - self._tallied:
                length = min(max(GROUP, length // GROUP * GROUP), end - self._tallied)
            frames = self._read(self._tallied, self._tallied + length)
            self._tally = self._tally or Tally(frames[0])
            self._tally.add(frames)
            self._tallied += length

    def _runs(self, first: int, end: int) -> list[NDArray]:
        """Views of the frames, one for each stretch of neighbouring slots."""
        slots = np.array(self._filmed.positions[first:end], np.int64) % self._ring.capacity
        edges = [first, *(first + np.flatnonzero(np.diff(slots) != 1) + 1).tolist(), end]
        return [self._read(left, right) for left, right in pairwise(edges) if left < right]

    def _read(self, first: int, end: int) -> NDArray:
        frames = self._ring.frames(np.array(self._filmed.positions[first:end], np.int64))
        return frames.read(*(slice(0, length) for length in frames.shape))
