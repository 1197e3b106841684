"""A solid part, a lamp, a rig and a camera together. Everything that comes out is simulated."""

from collections.abc import Callable
from dataclasses import dataclass, field, fields, is_dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from pnpuct_gpu.errors import InputError, positive_number, whole_number
from pnpuct_gpu.excitation.shots import AnyExcitation
from pnpuct_gpu.io.frames import Frames
from pnpuct_gpu.simulate.camera import Camera
from pnpuct_gpu.simulate.conduction import plate, since_end, superposed
from pnpuct_gpu.simulate.frames import IdealFrames
from pnpuct_gpu.simulate.scene import AnyScene
from pnpuct_gpu.simulate.solid.checks import require_kinds
from pnpuct_gpu.simulate.solid.part import Delamination, Part
from pnpuct_gpu.simulate.solid.rig import Lamp, Rig, warmth_pattern
from pnpuct_gpu.simulate.solid.sensor import SensedFrames, bad_pixel_kinds
from pnpuct_gpu.simulate.solid.shapes import Floats, covered
from pnpuct_gpu.simulate.solid.solution import Resolution, cooling, heating
from pnpuct_gpu.simulate.solid.view import MovedFrames, View, margin_for, placed

Steps = Callable[[Floats], Floats]  # times -> (times, images): the weights after switching on
_LAG_NODES = 20
_LAG_REACH = 14  # time constants, after which a lamp has forgotten


@dataclass(frozen=True, eq=False)
class TrueFlaw:
    """A flaw as it lies in the image. What reaches past the part's edge does not count."""

    y: float  # pixels, of its centroid
    x: float
    diameter: float  # m, of the circle of equal area
    depth: float  # m
    kind: str  # 'delamination' or 'inclusion'
    open_to_edge: bool
    heated: bool  # at least half of it is in the image and under the lamp
    mask: NDArray[np.bool_] = field(repr=False)  # the pixels that it covers by half or more


@dataclass(frozen=True)
class SolidScene(AnyScene):
    """A part in three dimensions, as a rig films it.

    The part is solved once for a lamp. `dataclasses.replace(scene, rig=..., seed=...)` films it
    again without solving it again, unless the rig's dead zone differs.

    Parameters
    ----------
    part : Part
    shape : (int, int)
        The image's height and width, in pixels.
    lamp : Lamp
    rig : Rig
    camera : Camera
    power : float
        W/m^2 absorbed at full power, where the lamp is strongest.
    seed : int
        Of the noise, the shake, the bad pixels and the pattern of a warm part.
    refinement : int
        Cells along each side of a pixel. The layers are divided as often.

    Examples
    --------
    >>> flaw = Delamination(Ellipse(20, 30, 10, 10), depth=0.7e-3)
    >>> scene = SolidScene(Part(Rectangle.filling((48, 64)), flaws=[flaw]), (48, 64))
    >>> scene.record(Excitation(legendre(31, first=-1), 1, 10), lead_in=10).frames.shape
    (630, 48, 64)
    """

    part: Part
    shape: tuple[int, int]
    lamp: Lamp = field(default_factory=Lamp)
    rig: Rig = field(default_factory=Rig)
    camera: Camera = field(default_factory=Camera)
    power: float = 500.0
    seed: int = 0
    refinement: int = 1

    def __post_init__(self) -> None:
        require_kinds(self, part=Part, lamp=Lamp, rig=Rig, camera=Camera)
        object.__setattr__(self, "shape", checked_shape(self.shape))
        positive_number("power", self.power)
        whole_number("seed", self.seed, 0)
        whole_number("refinement", self.refinement, 1)

    def __repr__(self) -> str:
        return f"<SolidScene {self.shape[0]}x{self.shape[1]} of {self.part!r} on {self.rig!r}>"

    @property
    def image_shape(self) -> tuple[int, int]:
        return self.shape

    @property
    def part_share(self) -> Floats:
        """How much of each pixel is part, from 0 to 1, before blur and motion."""
        return self._sharp_view.on_part

    @property
    def part_mask(self) -> NDArray[np.bool_]:
        """The pixels that are at least half part."""
        return self.part_share >= 0.5

    @cached_property
    def heated_mask(self) -> NDArray[np.bool_]:
        """The pixels of `part_mask` that the lamp shines on."""
        view, dead = self._sharp_view, self.rig.dead
        lit = dead.distance(view.part_y, view.part_x) > 0 if dead else True
        return self.part_mask & lit & (self.rig.gain > 0)

    @property
    def bad_pixel_mask(self) -> NDArray[np.bool_]:
        """The pixels that are stuck, noisy or blinking."""
        return bad_pixel_kinds(self.rig.bad_pixels, self.shape, self.seed) > 0

    @cached_property
    def flaws(self) -> tuple[TrueFlaw, ...]:
        """The part's flaws, in its order, where the rig has placed them."""
        view, found = self._sharp_view, []
        for flaw in self.part.flaws:
            y, x, diameter, within = self.part.measure(flaw)
            share = covered(flaw.shape.distance, view.part_y, view.part_x) * view.on_part
            found.append(
                TrueFlaw(
                    *placed(y, x, self.rig, self.shape),
                    diameter=diameter * self.part.pixel_size,
                    depth=flaw.depth,
                    kind="delamination" if isinstance(flaw, Delamination) else "inclusion",
                    open_to_edge=within < 0.999,
                    heated=bool(share[self.heated_mask].sum() >= np.pi * diameter**2 / 8),
                    mask=share >= 0.5,
                )
            )
        return tuple(found)

    def describe(self) -> dict[str, Any]:
        """All that was simulated and the true flaws, as JSON values."""
        return {**_described(self), "flaws": _described(self.flaws)}

    def without_flaws(self) -> "SolidScene":
        """The sound twin. The difference of the two truths is what the flaws add."""
        return replace(self, part=replace(self.part, flaws=()))

    def film(self, levels: ArrayLike, fps: float, *, take: int = 0) -> Frames:
        """Lazy frames under any waveform: `levels[n]` of full power from frame n to n + 1.

        Another `take` has the same camera and placement, with noise and shake of its own.
        """
        levels, rig = np.asarray(levels, dtype=np.float64), self.rig
        if levels.ndim != 1 or not levels.size or not np.isfinite(levels).all():
            raise InputError("levels must be one row of finite numbers, one for each frame")
        times = np.arange(len(levels)) / positive_number("fps", fps)
        resolution = Resolution.of(len(levels), fps, self.refinement)
        motion = self.motion(len(levels), take)
        view = View(self.part, rig, self.shape, margin_for(motion))
        driven = self._heated(view, resolution) + ([self._glow(view)] if rig.glow else [])
        terms = [
            (superposed(_lagged(steps, times, rig.lag).T, rig.gain * levels).T, images)
            for steps, images in driven
        ]
        terms += self._unheated(view, resolution, times)
        frames = self._in_counts(terms)
        if motion.any():
            frames = MovedFrames(frames, motion)
        return SensedFrames(frames, self.camera, rig, fps, self.seed, take)

    def truth(self, excitation: AnyExcitation) -> Frames:
        """The response to one sharp pulse of `t_bit`, in counts above the baseline.

        It has the rig's gain, dead zone, placement, background and blur, and none of its faults
        that change with time.
        """
        times = excitation.response_times()
        resolution = Resolution.of(excitation.total_frames, excitation.fps, self.refinement)
        after = since_end(times, excitation.t_bit)
        heated = self._heated(View(self.part, self.rig, self.shape), resolution)
        return self._in_counts(
            [(self.rig.gain * (steps(times) - steps(after)), images) for steps, images in heated]
        )

    def motion(self, frames: int, take: int = 0) -> Floats:
        """(frames, 2): the pixels (y, x) by which shake and creep move each frame."""
        shake = np.random.default_rng([self.seed, take, 5]).normal(0, self.rig.shake, (frames, 2))
        return shake + np.linspace(0, 1, frames)[:, None] * self.rig.creep

    @cached_property
    def _sharp_view(self) -> View:
        return View(self.part, replace(self.rig, blur=0.0), self.shape)

    def _heated(self, view: View, resolution: Resolution) -> list[tuple[Steps, Floats]]:
        """The part, and the background if it warms."""
        solution = heating(self.part, self.lamp, self.rig.dead, self.shape, resolution)
        terms: list[tuple[Steps, Floats]] = [
            (lambda times: self.power * resolution.weights(times), view.of_face(solution))
        ]
        if self.rig.background:
            block = plate(np.inf, self.part.material, self.part.heat_loss)
            lit = self.lamp.power(view.y, view.x, self.shape) * (1 - view.on_part)
            if self.rig.dead:
                lit *= 1 - covered(self.rig.dead.distance, view.part_y, view.part_x)
            image = view.through_optics(self.power * self.rig.background * lit[None])
            terms.append((lambda times: block.step_response(times)[:, None], image))
        return terms

    def _glow(self, view: View) -> tuple[Steps, Floats]:
        rig, (height, width) = self.rig, self.shape
        down = view.y + 0.5 - rig.glow_spot[0] * height
        across = view.x + 0.5 - rig.glow_spot[1] * width
        spot = np.exp(-(down**2 + across**2) / (2 * (rig.glow_width * height) ** 2))
        image = view.through_optics((rig.glow * spot * view.on_part)[None])
        return lambda times: -np.expm1(-times / rig.glow_time)[:, None], image

    def _unheated(
        self, view: View, resolution: Resolution, times: Floats
    ) -> list[tuple[Floats, Floats]]:
        """What the camera would see if the lamp stayed off."""
        rig = self.rig
        terms = [(np.full((len(times), 1), rig.standing), view.through_optics(view.emitted[None]))]
        if rig.warm and rig.warm_time is None:
            solution = cooling(self.part, self.shape, self.seed, resolution)
            terms.append((rig.warm * resolution.weights(times), view.of_face(solution)))
        elif rig.warm and rig.warm_time:
            pattern = warmth_pattern(view.part_y, view.part_x, self.shape, self.seed)
            decay = rig.warm * np.exp(-times / rig.warm_time)
            terms.append((decay[:, None], view.through_optics((pattern * view.emitted)[None])))
        return terms

    def _in_counts(self, terms: list[tuple[Floats, Floats]]) -> Frames:
        curves, images = zip(*terms, strict=True)
        return IdealFrames(self.camera.counts_per_kelvin * np.hstack(curves), np.vstack(images))


def checked_shape(shape: tuple[int, int]) -> tuple[int, int]:
    if not isinstance(shape, tuple | list) or len(shape) != 2:
        raise InputError(f"shape must be the image's (height, width), not {shape!r}")
    return whole_number("the height", shape[0], 1), whole_number("the width", shape[1], 1)


def _described(value: Any) -> Any:
    if is_dataclass(value):
        named = {each.name: getattr(value, each.name) for each in fields(value) if each.repr}
        return {"type": type(value).__name__} | {k: _described(v) for k, v in named.items()}
    if isinstance(value, tuple):
        return [_described(each) for each in value]
    return value.item() if isinstance(value, np.generic) else value


def _lagged(steps: Steps, times: Floats, lag: float) -> Floats:
    """The step responses under a lamp that rises as 1 - exp(-t / lag)."""
    if not lag:
        return steps(times)
    nodes, weights = np.polynomial.legendre.leggauss(_LAG_NODES)
    reach = np.minimum(times, _LAG_REACH * lag)
    # Spacing the delays as 1 - s^2 takes the root out of a response's start.
    total = np.zeros_like(steps(times))
    for s, weight in zip((nodes + 1) / 2, weights, strict=True):
        delay = reach * (1 - s**2)
        total += (weight * s * reach / lag * np.exp(-delay / lag))[:, None] * steps(times - delay)
    return total
