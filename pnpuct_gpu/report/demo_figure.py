"""The figure of `pnpuct demo`: a raw frame, compressed frames, and curves beside the truth."""

from collections.abc import Mapping
from io import BytesIO
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import NDArray
from PIL import Image

from pnpuct_gpu.analysis.drawing import draw_indications
from pnpuct_gpu.analysis.verdict import Verdict
from pnpuct_gpu.excitation.timing import Excitation
from pnpuct_gpu.io.frames import Frames
from pnpuct_gpu.simulate.scene import Scene

_IMAGE_SECONDS = (1.5, 4.0, 9.0)
_CURVE_FLAWS = (1, 4)
_METHOD_COLOURS = {"matched": "tab:orange", "lstsq": "tab:blue"}


def save_demo_figure(
    path: Path,
    scene: Scene,
    excitation: Excitation,
    frames: Frames,
    responses: Mapping[str, Frames],
    verdict: Verdict,
) -> None:
    """`responses` holds the results of matched and lstsq."""
    figure = Figure(figsize=(14, 6.2), layout="constrained")
    figure.suptitle(f"Simulated panel with nine delaminations: {excitation}")
    top, bottom = (row.subplots(1, 4) for row in np.ravel(np.asarray(figure.subfigures(2, 1))))
    times = excitation.response_times()
    middle = len(frames) // 2
    rise = frames[middle].astype(np.float32) - frames[0]
    _image(top[0], rise, f"Raw rise at {middle / excitation.fps:g} s")
    for axes, seconds in zip(top[1:], _IMAGE_SECONDS, strict=True):
        frame = int(np.abs(times - seconds).argmin())
        _image(axes, responses["matched"][frame], f"Compressed, {times[frame]:g} s")
    draw_indications(top[-1], verdict)
    top[-1].set_title(f"{top[-1].get_title()}: indications")

    height, width = scene.panel.shape
    places = {"Sound": (round(0.36 * height), round(0.36 * width))}
    for index in _CURVE_FLAWS:
        flaw = scene.panel.flaws[index]
        places[f"Flaw {flaw.depth * 1000:.2f} mm deep"] = (round(flaw.y), round(flaw.x))
    y, x = places["Sound"]
    bottom[0].plot(np.arange(len(frames)) / excitation.fps, frames[:, y, x], color="0.25", lw=0.8)
    bottom[0].set(title="Recorded at a sound pixel", xlabel="time (s)", ylabel="counts")
    truth = scene.truth(excitation)
    for axes, (title, (y, x)) in zip(bottom[1:], places.items(), strict=True):
        for method, response in responses.items():
            axes.plot(times, response[:, y, x], color=_METHOD_COLOURS[method], lw=0.8, label=method)
        axes.plot(times, truth[:, y, x], "k--", lw=1.2, label="true pulse response")
        axes.set(title=title, xlabel="time (s)", ylabel="counts")
    bottom[1].legend()
    drawing = BytesIO()
    figure.savefig(drawing, dpi=90, format="png")
    # A palette makes the noisy images a third of the size.
    palette = Image.open(drawing).convert("RGB").quantize(method=Image.Quantize.MAXCOVERAGE)
    palette.save(path, "png", optimize=True)


def _image(axes: Axes, values: NDArray, title: str) -> None:
    low, high = np.percentile(values, (0.5, 99.5))
    picture = axes.imshow(values, cmap="inferno", vmin=low, vmax=high)
    axes.set(title=title, xticks=[], yticks=[])
    axes.figure.colorbar(picture, ax=axes, label="counts", shrink=0.7)
