"""The figure of `pnpuct demo`: from a raw frame to the verdict, beside the simulation's truth."""

from collections.abc import Mapping
from io import BytesIO
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import SymLogNorm
from matplotlib.figure import Figure
from matplotlib.transforms import Bbox
from numpy.typing import NDArray
from PIL import Image

from pnpuct_gpu.analysis.detection.indications import Indication
from pnpuct_gpu.analysis.drawing import OUTLINE, Picture
from pnpuct_gpu.analysis.seen import typical_pixels
from pnpuct_gpu.analysis.verdict import Verdict
from pnpuct_gpu.excitation.timing import Excitation
from pnpuct_gpu.io.frames import Frames
from pnpuct_gpu.simulate.solid.scene import SolidScene, TrueFlaw

_IMAGE_SECONDS = 3.0
_SOUND_PIXEL = (52, 60)
_METHOD_COLOURS = {"matched": "tab:orange", "lstsq": "tab:blue"}


def save_demo_figure(
    path: Path,
    scene: SolidScene,
    excitation: Excitation,
    frames: NDArray,
    responses: Mapping[str, Frames],
    verdict: Verdict,
) -> None:
    """`frames` begin with the heating; `responses` holds the results of matched and lstsq."""
    figure = Figure(figsize=(14, 7), layout="constrained")
    figure.suptitle(f"Simulated carbon-fibre coupon with five delaminations: {excitation}")
    rows = np.ravel(np.asarray(figure.subfigures(2, 1, height_ratios=(4, 3))))
    above, bottom = (row.subplots(1, 3) for row in rows)
    top = [Picture(axes, scene.shape, (0, 0), 1000 * scene.part.pixel_size) for axes in above]
    times, middle = excitation.response_times(), len(frames) // 2
    rise = frames[middle].astype(np.float32) - frames[0]
    _counts(top[0], rise, verdict, f"Raw rise at {middle / excitation.fps:g} s")
    frame = int(np.abs(times - _IMAGE_SECONDS).argmin())
    _counts(top[1], responses["lstsq"][frame], verdict, f"Pulse response at {times[frame]:g} s")
    _verdict(top[2], verdict, scene)

    y, x = _SOUND_PIXEL
    bottom[0].plot(np.arange(len(frames)) / excitation.fps, frames[:, y, x], color="0.25", lw=0.8)
    bottom[0].set(title="Recorded at a sound pixel", xlabel="time (s)", ylabel="counts")
    for method, response in responses.items():
        bottom[1].plot(times, response[:, y, x], c=_METHOD_COLOURS[method], lw=0.8, label=method)
    bottom[1].plot(times, scene.truth(excitation)[:, y, x], "k--", lw=1.2, label="true")
    bottom[1].set(title="Its response to one pulse", xlabel="time (s)", ylabel="counts")
    bottom[1].legend()
    _table(bottom[2], found_and_true(verdict, scene))

    drawing = BytesIO()
    figure.savefig(drawing, dpi=90, format="png")
    # A palette makes the noisy images a third of the size.
    palette = Image.open(drawing).convert("RGB").quantize(method=Image.Quantize.MAXCOVERAGE)
    palette.save(path, "png", optimize=True)


def found_and_true(verdict: Verdict, scene: SolidScene) -> list[list[str]]:
    """Each indication, then each missed flaw: diameter and depth in mm, measured and true."""

    def row(name: str, found: Indication | None, true: TrueFlaw | None) -> list[str]:
        sizes = [(each.diameter if each else None, 1) for each in (found, true)]
        sizes += [(each.depth if each else None, 2) for each in (found, true)]
        cells = ["none" if m is None else f"{1000 * m:.{n}f}" for m, n in sizes]
        span = "-".join(f"{1000 * m:.2f}" for m in (found.depth_range or ())) if found else ""
        return [name, *cells[:3], span, cells[3]]

    rows, missed = [], list(scene.flaws)
    for number, each in enumerate(verdict.indications, 1):
        flaw = next((one for one in missed if one.mask[round(each.y), round(each.x)]), None)
        missed = [one for one in missed if one is not flaw]
        rows.append(row(str(number), each, flaw))
    return rows + [row("missed", None, flaw) for flaw in missed]


def _counts(picture: Picture, values: NDArray, verdict: Verdict, title: str) -> None:
    everywhere = np.ones(values.shape, bool)
    picture.show_robustly(values, everywhere, typical_pixels(verdict, everywhere), "counts")
    picture.axes.set_title(title)
    picture.scale_bar()


def _verdict(picture: Picture, verdict: Verdict, scene: SolidScene) -> None:
    axes = picture.axes
    score = np.full(scene.shape, np.nan) if verdict.score is None else np.abs(verdict.score)
    picture.show(score, SymLogNorm(verdict.threshold, vmin=0, vmax=100), "contrast-to-noise")
    axes.set_title(f"Verdict: {verdict.outcome}")
    picture.scale_bar()
    picture.indications(verdict)
    true = np.any([flaw.mask for flaw in scene.flaws], axis=0)
    picture.outline(true, colors="white", linestyles="dashed")
    axes.plot([], [], color=OUTLINE, label="indication")
    axes.plot([], [], "w--", label="true flaw")
    axes.legend(loc="lower left", ncols=2, facecolor="0.2", labelcolor="white", fontsize="small")


def _table(axes: Axes, rows: list[list[str]]) -> None:
    heads = ["no.", "diameter", "true", "depth", "range", "true"]
    table = axes.table([heads, *rows], cellLoc="center", edges="horizontal", bbox=Bbox.unit())
    table.auto_set_font_size(False)
    axes.set_title("Measured and true, in mm")
    axes.set_axis_off()
