import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pnpuct_gpu import InputError
from pnpuct_gpu.drivers import FrameRing


@given(st.integers(1, 9), st.lists(st.tuples(st.booleans(), st.integers(0, 3)), max_size=60))
def test_no_slot_is_claimed_while_it_is_held(capacity, steps):
    ring = FrameRing(capacity, (1, 2), np.int32)
    held = []
    for claims, number in steps:
        if claims and (position := ring.claim(number)) is not None:
            ring.slots[position % capacity] = position
            held.append(position)
        elif not claims:
            del held[:number]
            ring.release_before(held[0] if held else ring.head)
        assert ring.frames(np.array(held, np.int64))[:, 0, 0].tolist() == held


def test_a_full_ring_takes_a_claim_again_after_a_release():
    ring = FrameRing(2, (1, 1), np.uint8)
    assert [ring.claim(), ring.claim(), ring.claim()] == [0, 1, None]
    ring.release_before(1)
    assert [ring.claim(), ring.claim()] == [2, None]


def test_released_frames_cannot_be_read():
    ring = FrameRing(4, (2, 2), np.uint16)
    frames = ring.frames(np.array([ring.claim(), ring.claim()]))
    ring.release_before(1)
    with pytest.raises(RuntimeError, match="overwritten"):
        frames[1]


def test_neighbouring_slots_are_read_where_they_lie():
    ring = FrameRing(5, (3, 4), np.uint16, trailer_bytes=52)
    view = ring.frames(np.arange(1, 4)).read(slice(0, 3), slice(0, 3), slice(0, 4))
    assert view.ctypes.data == ring.address(1)
    assert ring.address(2) - ring.address(1) >= 24 + 52
    assert not view.flags.writeable


def test_a_ring_larger_than_memory_is_refused():
    with pytest.raises(InputError, match="smaller region"):
        FrameRing(10**9, (512, 640), np.uint16)


LOCKING = """
import os, re, resource, sys
from pnpuct_gpu.drivers import FrameRing
resource.setrlimit(resource.RLIMIT_MEMLOCK, (65536, 65536))
if os.getuid() == 0:
    os.setuid(65534)  # root has no limit
def locked():
    return int(re.search(r"VmLck:\\s*(\\d+)", open("/proc/self/status").read())[1]) > 0
for frames in (4, 400):
    ring = FrameRing(frames, (32, 32), "u2")
    print(ring.kind, locked())
    del ring
    print(locked())
"""


@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
def test_the_ring_says_whether_the_system_has_locked_it():
    said = subprocess.run([sys.executable, "-c", LOCKING], capture_output=True, text=True)
    assert said.stdout.split() == ["page-locked", "True", "False", "plain", "False", "False"], said
