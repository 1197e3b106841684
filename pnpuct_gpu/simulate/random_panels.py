"""Seeded one-dimensional panels: flaws anywhere, patchy emissivity and bad pixels."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from pnpuct_gpu.io.frames import ArrayFrames
from pnpuct_gpu.simulate.camera import Camera
from pnpuct_gpu.simulate.panel import PLIES, Flaw, Panel
from pnpuct_gpu.simulate.scene import Scene
from pnpuct_gpu.simulate.solid.random_parts import random_surface
from pnpuct_gpu.simulate.solid.rig import Rig
from pnpuct_gpu.simulate.solid.sensor import SensedFrames

_BAD_SHARE = 0.003  # of the pixels, for each of the three kinds


@dataclass(frozen=True, eq=False)
class RandomPanel:
    panel: Panel
    emissivity: NDArray[np.float32]  # (y, x), up to about 1
    seed: int

    def film(self, levels: ArrayLike, fps: float, power: float, noise: float) -> NDArray[np.uint16]:
        """14-bit frames in which some pixels are stuck, some are noisy and some blink."""
        ideal = Camera(offset=0, offset_spread=0, noise=0, bits=None)
        seen = ArrayFrames(Scene(self.panel, ideal, power).film(levels, fps)[:] * self.emissivity)
        rig = Rig(bad_pixels=_BAD_SHARE)
        return SensedFrames(seen, Camera(noise=noise), rig, fps, self.seed, take=0)[:]


def random_panel(
    seed: int, *, flawed: bool = True, shape: tuple[int, int] = (128, 160)
) -> RandomPanel:
    """A 2.8 mm carbon-fibre plate, sound or with a delamination under each of plies 1 to 9."""
    generator = np.random.default_rng([seed, 0])
    thickness = Panel().thickness
    panel = Panel(
        shape,
        flaws=_flaws(generator, shape, thickness) if flawed else (),
        unevenness=generator.uniform(0.2, 0.5),
        hot_spot=(generator.uniform(0.2, 0.8), generator.uniform(0.2, 0.8)),
    )
    emissivity = random_surface(generator, shape).emitted(*np.indices(shape, dtype=np.float64))
    return RandomPanel(panel, emissivity.astype(np.float32), seed)


def _flaws(
    generator: np.random.Generator, shape: tuple[int, int], thickness: float
) -> tuple[Flaw, ...]:
    """Each somewhere in a cell of its own, of twelve."""
    height, width = shape[0] / 3, shape[1] / 4
    flaws = []
    for ply, cell in enumerate(generator.permutation(12)[:9], 1):
        side = generator.uniform(0.08, 0.14) * min(shape)
        y, x = (
            index * length + generator.uniform(0.8 * side, length - 0.8 * side)
            for index, length in zip(divmod(int(cell), 4), (height, width), strict=True)
        )
        depth = (ply + generator.uniform(-0.2, 0.2)) / PLIES * thickness
        flaws.append(Flaw(y, x, side, depth, resistance=2e-3 * 2 ** generator.uniform(-1, 1)))
    return tuple(flaws)
