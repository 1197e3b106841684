"""One-dimensional conduction through layers, by thermal quadrupoles. SI units throughout."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from pnpuct_gpu.errors import InputError, positive_number
from pnpuct_gpu.reprs import short_repr

# The fixed Talbot contour gains 0.6 digits a node; past 24, float64 rounding takes them back.
_TALBOT_NODES = 24


@dataclass(frozen=True)
class Material:
    """The thermal properties through a part's thickness.

    Parameters
    ----------
    conductivity : float
        W/(m K).
    diffusivity : float
        m^2/s.

    Examples
    --------
    >>> round(Material(conductivity=0.6, diffusivity=4e-7).effusivity)
    949
    """

    conductivity: float
    diffusivity: float

    def __post_init__(self) -> None:
        positive_number("conductivity", self.conductivity)
        positive_number("diffusivity", self.diffusivity)

    @property
    def effusivity(self) -> float:
        return self.conductivity / math.sqrt(self.diffusivity)


CFRP = Material(conductivity=0.64, diffusivity=4e-7)  # across the plies


@dataclass(frozen=True)
class Layer:
    """One layer of a `Wall`.

    Parameters
    ----------
    material : Material
    thickness : float
        Metres; infinite for a half-space.
    resistance_behind : float
        m^2 K/W, as of a delamination.

    Examples
    --------
    >>> above_a_gap = Layer(CFRP, 0.7e-3, resistance_behind=2e-3)
    """

    material: Material
    thickness: float
    resistance_behind: float = 0.0

    def __post_init__(self) -> None:
        if not (self.thickness > 0 and self.resistance_behind >= 0):
            raise InputError(
                f"a layer needs a thickness above 0 and a resistance of at least 0, "
                f"not {self.thickness:g} and {self.resistance_behind:g}"
            )


@dataclass(frozen=True)
class Wall:
    """One pixel's heat flow through layers, solved in one dimension.

    Parameters
    ----------
    layers : tuple of Layer
        From the heated and filmed face inwards.
    heat_loss : float
        W/(m^2 K), from both faces.

    Examples
    --------
    >>> wall = Wall((Layer(CFRP, 0.7e-3, resistance_behind=2e-3), Layer(CFRP, 2.1e-3)))
    >>> wall.pulse_response([1, 4], duration=1).shape  # kelvin under 1 W/m^2
    (2,)
    """

    layers: tuple[Layer, ...]
    heat_loss: float = 10.0

    def __post_init__(self) -> None:
        if not (self.layers and self.heat_loss >= 0):
            raise InputError("a wall needs at least one layer and a heat loss of at least 0")

    def __repr__(self) -> str:
        return short_repr(self)

    def step_response(self, times: ArrayLike) -> NDArray[np.float64]:
        """The face's rise in kelvin under 1 W/m^2 switched on at time 0."""
        times = np.asarray(times, dtype=np.float64)
        heated = times > 0
        angles = np.arange(1, _TALBOT_NODES) * np.pi / _TALBOT_NODES
        cotangents = 1 / np.tan(angles)
        contour = np.concatenate([[1], angles * (cotangents + 1j)])
        slopes = np.concatenate([[0.5], 1 + 1j * (angles * (1 + cotangents**2) - cotangents)])
        radius = 0.4 * _TALBOT_NODES
        weights = np.exp(radius * contour) * slopes / contour / _TALBOT_NODES
        rise = np.zeros(times.shape)
        rise[heated] = (self._impedance(radius * contour / times[heated][:, None]) @ weights).real
        return rise

    def pulse_response(self, times: ArrayLike, duration: float) -> NDArray[np.float64]:
        """The rise under 1 W/m^2 from time 0 to `duration`."""
        times = np.asarray(times, dtype=np.float64)
        return self.step_response(times) - self.step_response(since_end(times, duration))

    def response(self, flux: ArrayLike, fps: float) -> NDArray[np.float64]:
        """The rise at each frame when `flux[n]` W/m^2 heats from frame n to frame n + 1."""
        flux = np.asarray(flux, dtype=np.float64)
        return superposed(self.step_response(np.arange(len(flux)) / fps), flux)

    def _impedance(self, laplace: NDArray[np.complex128]) -> NDArray[np.complex128]:
        """Temperature over flux at the face, built up from the back."""
        admittance = np.full_like(laplace, self.heat_loss)
        root = np.sqrt(laplace)
        for layer in reversed(self.layers):
            own: NDArray = layer.material.effusivity * root
            if math.isinf(layer.thickness):
                admittance = own
                continue
            admittance = admittance / (1 + layer.resistance_behind * admittance)
            damping = np.tanh(root * (layer.thickness / math.sqrt(layer.material.diffusivity)))
            admittance = own * (admittance + own * damping) / (own + admittance * damping)
        return 1 / (admittance + self.heat_loss)


def plate(thickness: float, material: Material = CFRP, heat_loss: float = 10.0) -> Wall:
    """A sound `Wall` of one layer.

    Parameters
    ----------
    thickness : float
        Metres.
    material : Material
    heat_loss : float
        W/(m^2 K), from both faces.

    Returns
    -------
    Wall

    Examples
    --------
    >>> plate(2.8e-3).step_response([1e6]).round(2).tolist()  # kelvin under 1 W/m^2
    [0.05]
    """
    return Wall((Layer(material, thickness),), heat_loss)


def since_end(times: NDArray[np.float64], duration: float) -> NDArray[np.float64]:
    """Seconds since a pulse ended. A response goes as a root, which magnifies rounding there."""
    return np.where(np.isclose(times, duration, rtol=1e-12, atol=0), 0, times - duration)


def superposed(steps: NDArray[np.float64], levels: NDArray[np.float64]) -> NDArray[np.float64]:
    """The responses to `levels`, from step responses at the same frames along the last axis."""
    count = len(levels)
    length = 1 << (2 * count - 1).bit_length()
    spectrum = np.fft.rfft(levels, length) * np.fft.rfft(np.diff(steps, prepend=0), length)
    return np.fft.irfft(spectrum, length)[..., :count]
