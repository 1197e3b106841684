import numpy as np
import pytest

import pnpuct_gpu as pn
from pnpuct_gpu.analysis import InspectionOptions
from pnpuct_gpu.backends.cpu.compiler.jit import KERNELS
from pnpuct_gpu.drivers import ReplayCamera
from pnpuct_gpu.io.recording import Recording
from pnpuct_gpu.live import LiveLoop, LiveOptions
from pnpuct_gpu.simulate import Scene, nine_flaw_panel

CODE = pn.legendre(31, first=-1)


def loaded():
    return {(*name, kinds) for name, kernel in KERNELS.items() for kinds in kernel._entries}


@pytest.mark.parametrize("t_bit", [0.005, 0.04, 30])
def test_no_part_waits_for_a_kernel_however_long_a_bit_is(t_bit, monkeypatch):
    filmed = Scene(nine_flaw_panel((128, 160))).record(pn.Excitation(CODE, t_bit=1, fps=5), 8)
    excitation = pn.Excitation(CODE, t_bit=t_bit, fps=5 / t_bit)
    recording = Recording(filmed.frames, "array", fps=excitation.fps, start=8)
    for kernel in KERNELS.values():
        monkeypatch.setattr(kernel, "_entries", {})
    options, parts = LiveOptions(inspection=InspectionOptions(), method="lstsq"), []
    with ReplayCamera(recording, speed=np.inf) as camera:
        loop = LiveLoop(camera, excitation, None, options)
        before = loaded()
        loop.run(parts.append)
    assert [part.outcome for part in parts] == ["fail"]
    assert loaded() - before == set()
