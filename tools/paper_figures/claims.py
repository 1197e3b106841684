"""The paper's claims, as numbers."""

from functools import cache

import numpy as np
from scipy.ndimage import binary_dilation

import pnpuct_gpu as pn
from pnpuct_gpu.analysis.maps.contrasts import contrast_to_noise
from pnpuct_gpu.operators.methods import METHODS
from pnpuct_gpu.operators.model import Floats
from pnpuct_gpu.simulate import Panel, Scene

from .experiments import (
    COLD_FRAMES,
    EXCITATIONS,
    FLAWS,
    PANEL,
    POINTS,
    Measurement,
    label,
    measurements,
)
from .table import Table, percent

CODE_LENGTHS = (11, 31, 127, 503)
_NOISE_PIXELS = (24, 32)


def tables() -> list[Table]:
    return [_heating_table(), _noise_table(), _visibility_table()]


def ideal_response(excitation: pn.Excitation, pixel: tuple[int, int], method: str) -> Floats:
    """At one pixel of the panel, without noise."""
    rise = PANEL.coverage[:, pixel[0], pixel[1]] @ _wall_rises(excitation)
    return pn.trace_pixel(rise, excitation, method).response


@cache
def _wall_rises(excitation: pn.Excitation) -> Floats:
    levels = excitation.frame_levels()
    return np.array([wall.response(levels, excitation.fps) for wall in PANEL.walls()])


def heating_gap(pixel: tuple[int, int], method: str, *, from_zero: bool = False) -> float:
    """While all four pulses are still on."""
    shared = min(excitation.frames_per_bit for excitation in EXCITATIONS) + 1
    stages = np.array([ideal_response(each, pixel, method)[:shared] for each in EXCITATIONS])
    rise = np.mean(stages[:, -1] - stages[:, 0])
    return float(np.ptp(stages - from_zero * stages[:, :1], axis=0).max() / rise)


def noise_gain(bits: int, method: str) -> float:
    """From pixel to pixel of a sound, evenly heated panel."""
    excitation = pn.Excitation(pn.legendre(bits, first=-1), t_bit=0.5, fps=4)
    scene = Scene(Panel(_NOISE_PIXELS, unevenness=0))
    frames = np.asarray(scene.record(excitation, COLD_FRAMES).frames)
    response = pn.compress(frames, excitation, method, start=COLD_FRAMES)
    frame_variance = scene.camera.noise**2 + 1 / 12  # with the rounding to counts
    return float(np.sqrt(response.var(axis=(1, 2)).mean() / frame_variance))


def flaw_visibility(measurement: Measurement, *, preview: bool) -> Floats:
    """Each flaw's contrast-to-noise ratio against its surroundings, with the heating evened out.

    The image is that of the true contrast's peak: the best of many would be partly luck.
    """
    response = measurement.response(preview=preview)
    sound, *flawed = (
        wall.pulse_response(response.times, measurement.excitation.t_bit) for wall in PANEL.walls()
    )
    ratios = []
    for curve, coverage in zip(flawed, PANEL.coverage[1:], strict=True):
        picture = response.cube[(curve - sound).argmax()] / PANEL.heating
        around = binary_dilation(coverage > 0, iterations=4) & (coverage == 0)
        ratios.append(contrast_to_noise(picture, coverage > 0.99, around))
    return np.array(ratios)


def _heating_table() -> Table:
    cases = {
        "`matched`": ("matched", False),
        "`matched`, each less its first value": ("matched", True),
        "`lstsq`": ("lstsq", False),
    }
    rows = [
        [name, *(percent(heating_gap(at, method, from_zero=zero)) for at in POINTS.values())]
        for name, (method, zero) in cases.items()
    ]
    title = "The widest gap between the four heating stages, as a share of the rise by 0.5 s."
    return Table(title, ["method", *POINTS], rows)


def _noise_table() -> Table:
    rows = []
    for bits in CODE_LENGTHS:
        gains = [2 / np.sqrt(bits + 1), *(noise_gain(bits, method) for method in METHODS)]
        rows.append([f"ls{bits}-", *(f"{gain:.3f}" for gain in gains)])
    header = ["code", "2 / √G", *(f"`{method}`" for method in METHODS)]
    return Table("The noise of the response over that of a frame.", header, rows)


def _visibility_table() -> Table:
    rows = []
    for measurement in measurements():
        excitation = measurement.excitation
        for preview, used in ((False, excitation.total_frames), (True, excitation.total_bits)):
            ratios = flaw_visibility(measurement, preview=preview)
            rows.append([label(excitation), str(used), *(f"{ratio:.1f}" for ratio in ratios)])
    return Table(
        "Each flaw's contrast-to-noise ratio, by matched.", ["run", "frames", *FLAWS], rows
    )
