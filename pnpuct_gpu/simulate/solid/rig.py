"""The lamp, and all that can be wrong with a rig."""

from dataclasses import dataclass

import numpy as np

from pnpuct_gpu.errors import InputError, positive_number
from pnpuct_gpu.reprs import short_repr
from pnpuct_gpu.simulate.solid.checks import (
    freeze_pairs,
    require_finite,
    require_kinds,
    require_within,
)
from pnpuct_gpu.simulate.solid.shapes import Floats, Shape, turned

_WARMTH_WAVES = 4


@dataclass(frozen=True)
class Lamp:
    """How the heat is spread over the image: a Gaussian, with the ripple of a reflector.

    Parameters
    ----------
    unevenness : float
        The share of the power that the darkest corner lacks.
    hot_spot : (float, float)
        Where the power is greatest, as shares of the image's height and width.
    elongation, angle : float
        The spot's length over its width, and the direction of its length in degrees.
    ripple, ripple_period : float
        Stripes along the spot: the share of the power that their troughs lack, and their period
        as a share of the image's height.

    Examples
    --------
    >>> tube = Lamp(unevenness=0.4, elongation=3, ripple=0.05)
    """

    unevenness: float = 0.3
    hot_spot: tuple[float, float] = (0.45, 0.4)
    elongation: float = 1.0
    angle: float = 0.0
    ripple: float = 0.0
    ripple_period: float = 0.5

    def __post_init__(self) -> None:
        require_within(self, "unevenness", "ripple", most=1)
        if self.unevenness == 1:
            raise InputError("unevenness must be below 1")
        require_finite(self, "angle")
        freeze_pairs(self, "hot_spot")
        positive_number("elongation", self.elongation)
        positive_number("ripple_period", self.ripple_period)

    def power(self, y: Floats, x: Floats, image: tuple[int, int]) -> Floats:
        """The share of the greatest power at those points."""
        height, width = image
        corners = np.array([[-0.5], [height - 0.5]]), np.array([-0.5, width - 0.5])
        across, along = self._own_axes(y, x, image)
        farthest = np.hypot(*self._own_axes(*corners, image)).max()
        spot = (1 - self.unevenness) ** ((across**2 + along**2) / farthest**2)
        return spot * (1 - self.ripple * np.sin(np.pi * across / self.ripple_period / height) ** 2)

    def _own_axes(self, y: Floats, x: Floats, image: tuple[int, int]) -> tuple[Floats, Floats]:
        top, left = (share * size - 0.5 for share, size in zip(self.hot_spot, image, strict=True))
        across, along = turned(y - top, x - left, -self.angle)
        return across, along / self.elongation


@dataclass(frozen=True)
class Rig:
    """What stands between a part and its ideal recording. The default is a perfect rig.

    Parameters
    ----------
    gain : float
        The lamp's power as a share of the scene's.
    lag : float
        The time constant, in seconds, with which the lamp follows the excitation.
    dead : Shape, optional
        Where the lamp gives nothing.
    glow : float
        Kelvin that the lamp's glass, mirrored in the part, reaches after long at full power.
    glow_time, glow_spot, glow_width : float, (float, float), float
        The glass's time constant in seconds; the centre of its image, as shares of the height
        and width; and the image's standard deviation, as a share of the height.
    standing : float
        Kelvin by which the part stands above the background throughout.
    warm : float
        Kelvin of extra warmth in the first frame where the part is warmest; 0.4 of that where
        it is coolest. Negative for a cold part.
    warm_time : float or None
        The time constant of its decay in seconds. With None the part cools by its own losses,
        faster at edges and where it is thin, which takes a second solution.
    background : float
        The background's rise, as a share of that of a thick block of the part's material.
    shift, rotation : (float, float), float
        The part's placement: pixels (y, x), and degrees anticlockwise about the image's centre.
    shake : float
        The standard deviation of the motion from frame to frame, in pixels along each axis.
    creep : (float, float)
        Pixels (y, x) of steady motion from the first frame to the last.
    blur : float
        The standard deviation of the optics' blur, in pixels.
    nonlinearity : float
        1/K: the camera reads T kelvin above the background as T + nonlinearity * T^2.
    flicker, row_noise : float
        The standard deviation, in counts, of noise common to a frame and to a row.
    bad_pixels : float
        The share of the pixels that are stuck; as many are noisy, and as many blink.

    Examples
    --------
    >>> Rig(lag=0.2, standing=3, shake=0.05)
    Rig(lag=0.2, standing=3, shake=0.05)
    """

    gain: float = 1.0
    lag: float = 0.0
    dead: Shape | None = None
    glow: float = 0.0
    glow_time: float = 20.0
    glow_spot: tuple[float, float] = (0.4, 0.6)
    glow_width: float = 0.12
    standing: float = 0.0
    warm: float = 0.0
    warm_time: float | None = None
    background: float = 0.0
    shift: tuple[float, float] = (0.0, 0.0)
    rotation: float = 0.0
    shake: float = 0.0
    creep: tuple[float, float] = (0.0, 0.0)
    blur: float = 0.0
    nonlinearity: float = 0.0
    flicker: float = 0.0
    row_noise: float = 0.0
    bad_pixels: float = 0.0

    def __post_init__(self) -> None:
        require_within(self, "gain", "lag", "glow", "background", "flicker", "row_noise")
        require_within(self, "shake", "blur", most=20)
        require_within(self, "bad_pixels", most=1)
        require_finite(self, "standing", "warm", "rotation", "nonlinearity")
        freeze_pairs(self, "glow_spot", "shift", "creep")
        positive_number("glow_time", self.glow_time)
        positive_number("glow_width", self.glow_width)
        if self.warm_time is not None:
            positive_number("warm_time", self.warm_time)
        if self.dead is not None:
            require_kinds(self, dead=Shape)
        if max(map(abs, self.creep)) > 200:
            raise InputError(f"creep must be at most 200 pixels, not {self.creep}")

    def __repr__(self) -> str:
        return short_repr(self)


def warmth_pattern(y: Floats, x: Floats, image: tuple[int, int], seed: int) -> Floats:
    """A few long waves, which span 0.4 to 1 over the image."""
    generator = np.random.default_rng([seed, 2])
    directions, phases = generator.uniform(0, 2 * np.pi, (2, _WARMTH_WAVES))
    numbers = 2 * np.pi * generator.uniform(0.3, 1.2, _WARMTH_WAVES) / max(image)

    def waves(y: Floats, x: Floats) -> Floats:
        along = y[..., None] * np.sin(directions) + x[..., None] * np.cos(directions)
        return np.cos(numbers * along + phases).sum(axis=-1)

    rows, columns = (np.linspace(-0.5, length - 0.5, 64) for length in image)
    in_view = waves(rows[:, None], columns)
    return 0.4 + 0.6 * (waves(y, x) - in_view.min()) / np.ptp(in_view)
