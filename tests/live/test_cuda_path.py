"""The real CUDA host code and kernels on a stand-in for CuPy. No GPU has run this."""

import pytest

from pnpuct_gpu.backends.cuda.backend import CudaBackend
from pnpuct_gpu.backends.cuda.transfers.feed import Feed
from pnpuct_gpu.backends.selection import BackendOptions
from pnpuct_gpu.live import LiveLoop, LiveOptions
from tests.support.cuda_standin import standin  # noqa: F401
from tests.support.rig import EXCITATION, LEAD_IN, PART_FRAMES, assert_right, station, wait_until

CUDA = BackendOptions("cuda")


def run(camera, lamp, **options):
    loop, parts = LiveLoop(camera, EXCITATION, lamp, LiveOptions(backend=CUDA, **options)), []
    loop.run(parts.append)
    return loop, parts


@pytest.mark.parametrize(("triggered", "trailer"), [(True, 0), (True, 52), (False, 0)])
def test_frames_go_up_from_the_pinned_ring_while_they_arrive(
    standin,  # noqa: F811
    monkeypatch,
    triggered,
    trailer,
):
    uploads = []

    def until_uploading(*stamps):
        wait_until(lambda: uploads)
        return stamps

    camera, lamp = station(
        triggered=triggered, mishaps={100: until_uploading}, trailer_bytes=trailer
    )
    loop = LiveLoop(camera, EXCITATION, lamp, LiveOptions(backend=CUDA, parts=3))
    feed, parts = loop._processor.feed, []
    put = feed.put
    feed.put = lambda first, frames: (uploads.append(frames), put(first, frames))
    monkeypatch.delattr(CudaBackend, "apply")  # so that nothing can go up a second time
    loop.run(parts.append)
    assert loop.describe()["ring"].endswith("CUDA-pinned")
    assert all(frames.base is not None and not frames.flags.owndata for frames in uploads)
    assert sum(map(len, uploads)) == sum(part.frames for part in parts)
    for part, film in zip(parts, lamp.films, strict=True):
        assert_right(part, film, LEAD_IN, 1e-4 if triggered else 0.02)


@pytest.mark.usefixtures("standin")
def test_bridged_and_invalid_parts_leave_no_stale_frames_on_the_device():
    gap = dict.fromkeys(range(PART_FRAMES + 50, PART_FRAMES + 60), "lost")
    camera, lamp = station(mishaps={90: "lost", 2 * PART_FRAMES + 3: "lost"} | gap)
    parts = run(camera, lamp, parts=4, preview="pick")[1]
    assert not parts[1].valid
    for number in (0, 2, 3):
        assert_right(parts[number], lamp.films[number], tolerance=0.02)


def test_a_full_device_and_little_pinned_memory_only_cost_time(standin, monkeypatch):  # noqa: F811
    open_feed = Feed.__init__

    def with_a_full_device(*given):
        capacity, standin.capacity = standin.capacity, 0
        try:
            open_feed(*given)
        finally:
            standin.capacity = capacity

    monkeypatch.setattr(Feed, "__init__", with_a_full_device)
    camera, lamp = station(trailer_bytes=2**15)
    standin.pinned_capacity = 2**23
    loop, (part,) = run(camera, lamp)
    assert "after each part" in loop.describe()["back end"]
    assert loop.ring.kind != "CUDA-pinned"
    assert_right(part, lamp.films[0])
