"""The page's two pictures. A Matplotlib figure would hold the filming thread up for too long."""

import io
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.colors import to_rgb
from numpy.typing import NDArray
from PIL import Image
from scipy import ndimage

from pnpuct_gpu.analysis.drawing import OUTLINE, robust_limits
from pnpuct_gpu.analysis.seen import BACKGROUND, KINDS, NO_RESPONSE, TOO_FAINT, seen_map
from pnpuct_gpu.analysis.verdict import Verdict

_MAP_WIDTH = 480  # pixels; a smaller map is enlarged, so that outlines stay thin
_MOST_NUMBERS = 30
_SAMPLED_PIXELS = 2**14
_TOP = 3  # thresholds, at the top of the map's scale


def camera_picture(frame: NDArray) -> tuple[bytes, dict[str, Any]]:
    """A PNG from black to white, and the figures that help to aim and to focus."""
    image = np.nan_to_num(frame.astype(np.float32), posinf=0, neginf=0)
    step = max(1, round(np.sqrt(image.size / _SAMPLED_PIXELS)))
    sample = image[::step, ::step]
    low, high = robust_limits(sample, np.ones(sample.shape, bool))
    shares = np.clip((image - low) / (high - low), 0, 1)
    steps = [np.abs(np.diff(shares, axis=axis)).ravel()[::step] for axis in (0, 1)]
    # The steepest edges, which noise and a few bad pixels do not make.
    sharpness = max((float(np.quantile(each, 0.995)) for each in steps if each.size), default=0)
    png = _png(255 * shares, compress=False)  # noise takes long to compress, and gains little
    return png, {"low": low, "high": high, "sharpness": round(100 * sharpness)}


def verdict_picture(verdict: Verdict) -> tuple[bytes, dict[str, Any]] | None:
    """The contrast-to-noise, with the indications outlined and what was not seen striped."""
    kinds = seen_map(verdict)
    if kinds is None or verdict.score is None or verdict.labels is None:
        return None
    height, width = kinds.shape
    zoom = max(1, _MAP_WIDTH // max(height, width))
    rows, columns = np.ix_(*(np.arange(zoom * length) // zoom for length in kinds.shape))
    score, labels = verdict.score[rows, columns], verdict.labels[rows, columns]
    kinds = kinds[rows, columns]
    colours, top = colormaps["inferno"], _TOP * verdict.threshold
    pixels = colours(np.nan_to_num(score) / top, bytes=True)[..., :3].copy()
    stripes = np.add.outer(*map(np.arange, kinds.shape)) % 10 < 4
    legend = []
    for kind, where in ((BACKGROUND, True), (NO_RESPONSE, stripes), (TOO_FAINT, stripes)):
        if (kinds == kind).any():
            pixels[(kinds == kind) & where] = _bytes(KINDS[kind][1])
            legend.append(KINDS[kind])
    pixels[ndimage.maximum_filter(labels > 0, 5) & (labels == 0)] = _bytes(OUTLINE)
    boxes = enumerate(ndimage.find_objects(verdict.labels, _MOST_NUMBERS), 1)
    numbers = [
        (number, (y.start + y.stop) / 2 / height, (x.start + x.stop) / 2 / width)
        for number, (y, x) in ((number, box) for number, box in boxes if box)
    ]
    scale = [f"rgb{tuple(each[:3].tolist())}" for each in colours(np.linspace(0, 1, 9), bytes=True)]
    return _png(pixels), {"top": top, "scale": scale, "legend": legend, "numbers": numbers}


def _bytes(colour: str) -> NDArray:
    return np.rint(255 * np.array(to_rgb(colour)))


def _png(pixels: NDArray, compress: bool = True) -> bytes:
    file = io.BytesIO()
    Image.fromarray(pixels.astype(np.uint8)).save(file, "png", compress_level=int(compress))
    return file.getvalue()
