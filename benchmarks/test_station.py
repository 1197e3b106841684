"""The station on simulated parts: a long shift with mishaps, and what the page costs."""

import subprocess
import sys
from statistics import median

import pytest

import pnpuct_gpu as pn
from pnpuct_gpu.analysis.verdict import InspectionOptions
from pnpuct_gpu.drivers import ReplayCamera
from pnpuct_gpu.io.frames import ArrayFrames
from pnpuct_gpu.live import LiveLoop, LiveOptions
from pnpuct_gpu.simulate import Scene, nine_flaw_panel
from pnpuct_gpu.station.addresses import Address
from pnpuct_gpu.station.page.board import Board
from pnpuct_gpu.station.page.server import serving
from tests.support.controller import free_port
from tests.support.shift import rehearse

# What the page's script asks for, and as often.
BROWSERS = """
import http.client, json, sys, time, urllib.parse
known = [""] * int(sys.argv[2])
while True:
    for index, key in enumerate(known):
        connection = http.client.HTTPConnection("127.0.0.1", int(sys.argv[1]))
        connection.request("GET", f"/state.json?known={urllib.parse.quote(key)}")
        known[index] = json.load(connection.getresponse())["key"]
    time.sleep(0.25)
"""


def test_a_shift_of_500_parts(benchmark, figure, tmp_path):
    figures = benchmark.pedantic(rehearse, (500, tmp_path), rounds=1)
    for kind in ("cases", "faults"):
        for name, count in figures[kind].items():
            figure(f"{kind}: {name}", count)
    earlier, last = (median(figures["memory"][first:][:100]) for first in (200, 400))
    figure("seconds", figures["seconds"])
    figure("MB at the end", last / 1e6)
    figure("MB of growth from the third hundred to the fifth", (last - earlier) / 1e6, at_most=5)


@pytest.mark.parametrize("browsers", [0, 4])
def test_the_page_beside_200_frames_a_second_of_512x640(benchmark, figure, browsers):
    excitation = pn.Excitation(pn.legendre(31, first=-1), t_bit=0.05, fps=200)
    recording = Scene(nine_flaw_panel((512, 640)), power=5000).record(excitation, 8)
    recording.frames = ArrayFrames(recording.frames[:])
    options = LiveOptions(parts=8, inspection=InspectionOptions(), responses=False)
    loop, board = LiveLoop(ReplayCamera(recording), excitation, None, options), Board()
    board.watch(loop)
    address = Address("127.0.0.1", free_port())
    command = [sys.executable, "-c", BROWSERS, str(address.port), str(browsers)]
    with serving(board, address), subprocess.Popen(command) as clients:
        try:
            status = benchmark.pedantic(loop.run, [board.add], {"on_status": board.note_status})
            assert clients.poll() is None
        finally:
            clients.kill()
    figure("frames", status.frames)
    figure("frames missed", status.losses.missing, at_most=0)
