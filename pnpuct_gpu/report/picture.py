"""One image as a PNG file."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from pnpuct_gpu.analysis.drawing import draw_image, draw_indications, draw_title
from pnpuct_gpu.analysis.verdict import Verdict
from pnpuct_gpu.report.stacks import Stack


def save_picture(path: Path, stack: Stack, index: int, verdict: Verdict | None) -> None:
    height, width = stack.mask.shape
    figure = Figure(figsize=(8, np.clip(6.4 * height / width + 0.9, 3, 10)), layout="constrained")
    axes = figure.subplots()
    draw_image(axes, stack.frames[index], stack.mask == 0, stack.origin, stack.units)
    draw_title(axes, stack.title(index), stack.simulated, stack.quality_ok)
    if verdict:
        draw_indications(axes, verdict, stack.origin)
    figure.savefig(path, dpi=max(100, min(400, width // 5)), format="png")
