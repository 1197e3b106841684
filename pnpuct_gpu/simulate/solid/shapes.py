"""Figures in a part's plane. Lengths are in pixels, and pixel (0, 0) is centred on (0, 0)."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from pnpuct_gpu.errors import InputError, positive_number
from pnpuct_gpu.reprs import short_repr
from pnpuct_gpu.simulate.solid.checks import as_pair, require_finite, require_within

Floats = NDArray[np.float64]
Distance = Callable[[Floats, Floats], Floats]
_SAMPLES = 4  # along each side of a cell that a boundary crosses


class Shape(ABC):
    """An outline, a hole, a flaw, a rib or a label, seen from the camera."""

    @abstractmethod
    def distance(self, y: Floats, x: Floats) -> Floats:
        """To the boundary, negative inside. Exact near the boundary, and never too large."""

    @abstractmethod
    def bounds(self) -> tuple[float, float, float, float]:
        """Top, bottom, left and right."""


@dataclass(frozen=True)
class _Centred(Shape):
    y: float
    x: float
    height: float
    width: float
    angle: float = 0.0

    def __post_init__(self) -> None:
        require_finite(self, "y", "x", "angle")
        positive_number("height", self.height)
        positive_number("width", self.width)

    def bounds(self) -> tuple[float, float, float, float]:
        cosine, sine = np.abs(turned(1.0, 0.0, self.angle))
        down = (cosine * self.height + sine * self.width) / 2
        across = (sine * self.height + cosine * self.width) / 2
        return self.y - down, self.y + down, self.x - across, self.x + across

    def _own_axes(self, y: Floats, x: Floats) -> tuple[Floats, Floats]:
        return turned(y - self.y, x - self.x, -self.angle)


@dataclass(frozen=True)
class Ellipse(_Centred):
    """An ellipse, or a circle if its axes are equal.

    Parameters
    ----------
    y, x : float
        The centre, in pixels.
    height, width : float
        The whole axes, in pixels.
    angle : float
        Degrees, anticlockwise as the image is shown.

    Examples
    --------
    >>> hole = Ellipse(20, 30, 8, 8)
    """

    def distance(self, y: Floats, x: Floats) -> Floats:
        down, across = self._own_axes(y, x)
        a, b = self.height / 2, self.width / 2
        radius, slope = np.hypot(down / a, across / b), np.hypot(down / a**2, across / b**2)
        reach = np.divide(radius, slope, out=np.full_like(radius, min(a, b)), where=slope > 0)
        return (radius - 1) * reach


@dataclass(frozen=True)
class Rectangle(_Centred):
    """A rectangle, whose corners may be rounded.

    Parameters
    ----------
    y, x : float
        The centre, in pixels.
    height, width : float
        Pixels.
    angle : float
        Degrees, anticlockwise as the image is shown.
    rounding : float
        The corners' radius, in pixels.

    Examples
    --------
    >>> coupon = Rectangle(48, 64, 70, 100, angle=3, rounding=5)
    """

    rounding: float = 0.0

    def __post_init__(self) -> None:
        super().__post_init__()
        require_within(self, "rounding", most=min(self.height, self.width) / 2)

    @classmethod
    def filling(cls, shape: tuple[int, int], margin: float = 0) -> "Rectangle":
        """The border of an image of that shape, or `margin` pixels beyond it."""
        height, width = shape
        return cls((height - 1) / 2, (width - 1) / 2, height + 2 * margin, width + 2 * margin)

    def distance(self, y: Floats, x: Floats) -> Floats:
        down, across = self._own_axes(y, x)
        down = np.abs(down) - self.height / 2 + self.rounding
        across = np.abs(across) - self.width / 2 + self.rounding
        outside = np.hypot(np.maximum(down, 0), np.maximum(across, 0))
        return outside + np.minimum(np.maximum(down, across), 0) - self.rounding


@dataclass(frozen=True)
class Polygon(Shape):
    """Any figure with straight sides.

    Parameters
    ----------
    corners : sequence of (y, x)
        Pixels, in order round the figure.

    Examples
    --------
    >>> bracket = Polygon([(5, 5), (5, 60), (20, 60), (20, 25), (42, 25), (42, 5)])
    """

    corners: tuple[tuple[float, float], ...]

    def __post_init__(self) -> None:
        corners = tuple(as_pair("a corner", corner) for corner in self.corners)
        if len(set(corners)) < max(3, len(corners)):
            raise InputError("a polygon needs at least three corners, each given once")
        object.__setattr__(self, "corners", corners)

    def __repr__(self) -> str:
        return short_repr(self)

    def distance(self, y: Floats, x: Floats) -> Floats:
        nearest = np.full(np.broadcast(y, x).shape, np.inf)
        inside = np.zeros(nearest.shape, bool)
        following = (*self.corners[1:], self.corners[0])
        for (y0, x0), (y1, x1) in zip(self.corners, following, strict=True):
            dy, dx = y1 - y0, x1 - x0
            along = np.clip(((y - y0) * dy + (x - x0) * dx) / (dy**2 + dx**2), 0, 1)
            nearest = np.minimum(nearest, np.hypot(y - y0 - along * dy, x - x0 - along * dx))
            if dy:
                inside ^= ((y0 > y) != (y1 > y)) & (x < x0 + (y - y0) * dx / dy)
        return np.where(inside, -nearest, nearest)

    def bounds(self) -> tuple[float, float, float, float]:
        y, x = zip(*self.corners, strict=True)
        return min(y), max(y), min(x), max(x)


def turned(y: Floats | float, x: Floats | float, angle: float) -> tuple[Floats, Floats]:
    """Points turned about (0, 0) by `angle` degrees, anticlockwise as the image is shown."""
    cosine, sine = math.cos(math.radians(angle)), math.sin(math.radians(angle))
    return np.asarray(cosine * y - sine * x), np.asarray(sine * y + cosine * x)


def covered(distance: Distance, y: Floats, x: Floats, side: float = 1.0) -> Floats:
    """The share of each square cell, centred on (y, x), that lies inside a boundary."""
    y, x = np.broadcast_arrays(y, x)
    from_centre = distance(y, x)
    share = (from_centre < 0).astype(np.float64)
    crossed = np.abs(from_centre) < side
    offsets = ((np.arange(_SAMPLES) + 0.5) / _SAMPLES - 0.5) * side
    fine_y, fine_x = np.broadcast_arrays(
        y[crossed][:, None, None] + offsets[:, None], x[crossed][:, None, None] + offsets
    )
    fine = np.clip(0.5 - distance(fine_y, fine_x) * (_SAMPLES / side), 0, 1)
    share[crossed] = fine.mean(axis=(1, 2))
    return share
