"""The paper's four measurements, on a simulated panel with nine delaminations."""

from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.typing import NDArray

import pnpuct_gpu as pn
from pnpuct_gpu.operators.model import Floats
from pnpuct_gpu.simulate import Scene, nine_flaw_panel

FPS = 40
COLD_FRAMES = 8
# 61 and 17 bits are perfect only with their first bit at half power, so all four have it.
EXCITATIONS = tuple(
    pn.Excitation(pn.legendre(bits), t_bit, FPS)
    for bits, t_bit in ((61, 0.5), (31, 1.0), (23, 1.4), (17, 1.9))
)
PANEL = nine_flaw_panel((96, 120))
FLAWS = {f"D{number}": (round(flaw.y), round(flaw.x)) for number, flaw in enumerate(PANEL.flaws, 1)}
POINTS = {"S1": (34, 43), "D5": FLAWS["D5"], "D1": FLAWS["D1"]}


@dataclass(frozen=True)
class Response:
    times: Floats
    cube: NDArray[np.float32]

    def at_pixel(self, pixel: tuple[int, int]) -> NDArray[np.float32]:
        return self.cube[:, pixel[0], pixel[1]]

    def nearest_frame(self, seconds: float) -> int:
        return int(np.abs(self.times - seconds).argmin())


@dataclass(frozen=True)
class Measurement:
    excitation: pn.Excitation
    scene: Scene
    frames: NDArray[np.uint16]

    def response(self, *, preview: bool = False) -> Response:
        """With `preview`, from the first frame of each bit alone: not even cold frames are used."""
        if not preview:
            cube = pn.compress(self.frames, self.excitation, start=COLD_FRAMES)
            return Response(self.excitation.response_times(), cube)
        cube = pn.preview(self.frames[COLD_FRAMES:], self.excitation)
        return Response(self.excitation.response_times()[:: self.excitation.frames_per_bit], cube)


@cache
def measurements() -> tuple[Measurement, ...]:
    made = []
    for seed, excitation in enumerate(EXCITATIONS):
        scene = Scene(PANEL, seed=seed)
        frames = np.asarray(scene.record(excitation, COLD_FRAMES).frames)
        made.append(Measurement(excitation, scene, frames))
    return tuple(made)


def label(excitation: pn.Excitation) -> str:
    return f"{excitation.code.name}, {excitation.t_bit:g} s"
