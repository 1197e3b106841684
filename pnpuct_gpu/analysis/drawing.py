"""One image with its colour bar, and the indications' outlines, on Matplotlib's axes."""

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.patheffects import withStroke
from numpy.typing import NDArray

from pnpuct_gpu.analysis.verdict import Verdict

_PERCENTILES = (0.5, 99.5)
OUTLINE = "#2ef2ff"


def robust_limits(image: NDArray, good: NDArray[np.bool_]) -> tuple[float, float]:
    """Limits that hold nearly all good pixels, so that a few wild ones cannot flatten the rest."""
    values = image[good & np.isfinite(image)].astype(np.float64)
    if not values.size:
        return 0.0, 1.0
    low, high = np.percentile(values, _PERCENTILES)
    if low == high:  # a flat image, perhaps with one small feature
        low, high = values.min(), values.max()
    if low == high:
        margin = abs(low) / 100 or 1
        low, high = low - margin, high + margin
    return float(low), float(high)


def telling_time(times: NDArray, t_bit: float, verdict: Verdict | None) -> float:
    """When the indications show best; without any, the middle of the cooling in log time."""
    if verdict and verdict.indications:
        return float(np.median([each.best_time for each in verdict.indications]))
    return float(np.sqrt(max(t_bit, times[-1] / 100) * times[-1]))


def draw_image(
    axes: Axes, image: NDArray, good: NDArray[np.bool_], origin: tuple[int, int], units: str | None
) -> None:
    (top, left), (height, width) = origin, image.shape
    low, high = robust_limits(image, good)
    picture = axes.imshow(
        np.ma.masked_where(~good, image),
        cmap=colormaps["inferno"].with_extremes(bad="0.6"),
        vmin=low,
        vmax=high,
        interpolation="nearest",
        extent=(left - 0.5, left + width - 0.5, top + height - 0.5, top - 0.5),
    )
    bar = axes.figure.colorbar(picture, ax=axes, extend="both")
    bar.set_label("" if units == "1" else _printable(units or ""), parse_math=False)
    axes.set(xlabel="x (pixel)", ylabel="y (pixel)")


def draw_title(axes: Axes, title: str, simulated: bool, quality_ok: bool) -> None:
    title += ", simulated" * simulated + "\nthe recording failed its quality checks" * (
        not quality_ok
    )
    axes.set_title(_printable(title), parse_math=False, color="k" if quality_ok else "r")


def draw_indications(axes: Axes, verdict: Verdict, origin: tuple[int, int] = (0, 0)) -> None:
    if verdict.labels is None or not verdict.indications:
        return
    y, x = (offset + np.arange(n) for offset, n in zip(origin, verdict.labels.shape, strict=True))
    axes.contour(x, y, verdict.labels > 0, [0.5], colors=OUTLINE, linewidths=1)
    for number, each in enumerate(verdict.indications, 1):
        axes.text(
            each.x,
            each.y,
            str(number),
            color="white",
            ha="center",
            va="center",
            path_effects=[withStroke(linewidth=2, foreground="black")],
        )


def _printable(text: str) -> str:
    return "".join(each if each.isprintable() or each == "\n" else "?" for each in text)
