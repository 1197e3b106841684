"""One image as a PNG file."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from pnpuct_gpu.analysis.drawing import Picture
from pnpuct_gpu.analysis.verdict import Verdict
from pnpuct_gpu.report.stacks import Stack


def save_picture(path: Path, stack: Stack, index: int, verdict: Verdict | None) -> None:
    height, width = stack.mask.shape
    figure = Figure(figsize=(8, np.clip(6.4 * height / width + 0.9, 3, 10)), layout="constrained")
    picture = Picture(figure.subplots(), stack.mask.shape, stack.origin, stack.pixel_size)
    picture.show_robustly(stack.frames[index], stack.mask == 0, stack.typical, stack.units)
    outcome = f": {verdict.outcome}" if verdict else ""
    picture.title(stack.title(index) + outcome, stack.simulated, stack.quality_ok)
    if verdict:
        picture.indications(verdict)
        picture.unseen(verdict)
    figure.savefig(path, dpi=max(100, min(400, width // 5)), format="png")
