"""Random parts on named rigs, for statistics over hundreds of them."""

from collections.abc import Callable
from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np
from numpy.random import Generator

from pnpuct_gpu.errors import InputError, require_choice, whole_number
from pnpuct_gpu.simulate.camera import Camera
from pnpuct_gpu.simulate.solid.random_parts import LAYOUTS, log_uniform, random_part, with_flaws
from pnpuct_gpu.simulate.solid.rig import Lamp, Rig
from pnpuct_gpu.simulate.solid.scene import SolidScene, checked_shape
from pnpuct_gpu.simulate.solid.shapes import Rectangle, turned

Image = tuple[int, int]
_SMALLEST = 16  # pixels along each side, below which a coupon has no room for a flaw


def _glow(draw: Generator, _: Image) -> dict[str, Any]:
    return {
        "glow": draw.uniform(0.5, 3),
        "glow_time": draw.uniform(8, 40),
        "glow_spot": draw.uniform(0.25, 0.75, 2),
        "glow_width": draw.uniform(0.06, 0.2),
    }


def _warm(draw: Generator, _: Image) -> dict[str, Any]:
    time = draw.uniform(60, 200) if draw.random() < 0.5 else None
    return {"warm": draw.uniform(1, 4), "warm_time": time}


def _dead(draw: Generator, image: Image) -> dict[str, Any]:
    """A strip along one side, a quarter to a half of the image wide."""
    side, long = int(draw.integers(4)), 4.0 * max(image)
    reach = (0.5 - draw.uniform(0.25, 0.5)) * image[side % 2] + long / 2
    angle = 90 * side + draw.uniform(-8, 8)
    down, across = map(float, turned(reach, 0.0, angle))
    middle = Rectangle.filling(image)
    return {"dead": Rectangle(middle.y + down, middle.x + across, long, long, angle)}


def _displaced(draw: Generator, image: Image) -> dict[str, Any]:
    side = int(draw.integers(4))
    return {"shift": turned(draw.uniform(0.25, 0.45) * image[side % 2], 0.0, 90 * side)}


_FAULTS: dict[str, Callable[[Generator, Image], dict[str, Any]]] = {
    "good": lambda draw, _: {},
    "lag": lambda draw, _: {"lag": draw.uniform(0.05, 0.4)},
    "glow": _glow,
    "warm": _warm,
    "shake": lambda draw, _: {"shake": log_uniform(draw, 0.03, 0.3)},
    "creep": lambda draw, _: {"creep": turned(draw.uniform(0.2, 1), 0.0, draw.uniform(0, 360))},
    "placed": lambda draw, _: {"shift": draw.uniform(-2, 2, 2), "rotation": draw.uniform(-1, 1)},
    "flicker": lambda draw, _: {"flicker": draw.uniform(1, 5)},
    "row-noise": lambda draw, _: {"row_noise": draw.uniform(1, 4)},
    "nonlinear": lambda draw, _: {"nonlinearity": draw.uniform(0.005, 0.02)},
    "bad-pixels": lambda draw, _: {"bad_pixels": draw.uniform(0.001, 0.004)},
    "weak": lambda draw, _: {"gain": log_uniform(draw, 0.005, 0.03)},
    "dead": _dead,
    "displaced": _displaced,
}
_WORKSHOP = "lag+glow+warm+shake+creep+flicker+row-noise+nonlinear+bad-pixels"
RIGS = (*_FAULTS, "workshop")


def random_scene(
    seed: int,
    rig: str = "good",
    *,
    flaws: int = 0,
    shape: tuple[int, int] = (96, 128),
    layout: str = "plate",
    thickness: float | None = None,
    inclusions: float = 0.0,
    take: int = 0,
    tows: float = 0.0,
) -> SolidScene:
    """A random carbon-fibre part on a rig of a named kind.

    Parameters
    ----------
    seed : int
        With `shape` and `layout` it fixes the sound part, the lamp, the optics and the camera.
    rig : str
        One of `RIGS`, or several joined by '+'. The size of each fault is drawn at random.
    flaws : int
        How many; fewer if there is no room, but at least one. The scene's `flaws` lists them.
    shape : (int, int)
        The image's height and width, in pixels.
    layout : str
        'plate' ends at the image's border, and 'overhang' beyond it. 'coupon' has background in
        view and may have holes. 'ribbed' is such a coupon with a rib and a ply drop.
    thickness : float, optional
        Metres, in place of a random 1.8 to 4.5 mm.
    inclusions : float
        The chance that a flaw is a steel inclusion and no delamination.
    take : int
        Another take is another part of the same design, with flaws, rig faults and noise of
        its own.
    tows : float
        How much each ply's conductivity varies in streaks, as a share such as 0.04.

    Examples
    --------
    >>> scene = random_scene(7, "warm+shake", flaws=2, layout="coupon")
    >>> len(scene.flaws), scene.part_mask.shape
    (2, (96, 128))
    """
    for name, value in (("seed", seed), ("flaws", flaws), ("take", take)):
        whole_number(name, value, 0)
    require_choice("layout", layout, LAYOUTS)
    names = rig.replace("workshop", _WORKSHOP).split("+") if isinstance(rig, str) else [rig]
    for name in names:
        require_choice("rig", name, RIGS)
    if min(shape := checked_shape(shape)) < _SMALLEST:
        raise InputError(f"a random part needs at least {_SMALLEST} pixels a side, not {shape}")
    if not (isinstance(inclusions, Real) and 0 <= inclusions <= 1):
        raise InputError(f"inclusions must be a chance from 0 to 1, not {inclusions!r}")

    def stream(*key: int) -> Generator:
        return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=key))

    part = replace(random_part(stream(0), shape, layout, thickness), tows=tows)
    part = with_flaws(stream(1, take), part, shape, flaws, inclusions)
    draw = stream(2)
    lamp = Lamp(
        unevenness=draw.uniform(0.15, 0.55),
        hot_spot=(draw.uniform(0.2, 0.8), draw.uniform(0.2, 0.8)),
        elongation=log_uniform(draw, 1, 2.5),
        angle=draw.uniform(0, 180),
        ripple=max(0.0, draw.uniform(-0.06, 0.06)),
        ripple_period=draw.uniform(0.35, 0.8),
    )
    settings: dict[str, Any] = {
        "standing": draw.uniform(0.5, 5),
        "background": max(0.0, draw.uniform(-0.08, 0.08)),
        "blur": draw.uniform(0.2, 0.7),
    }
    camera, power = Camera(noise=draw.uniform(1.8, 3.2)), draw.uniform(400, 800)
    for name in names:
        settings |= _FAULTS[name](stream(3, take, RIGS.index(name)), shape)
    noise_seed = int(stream(4, take).integers(2**31))
    return SolidScene(part, shape, lamp, Rig(**settings), camera, power, noise_seed)
