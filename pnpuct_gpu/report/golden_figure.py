"""What was learnt from good parts, as a picture."""

from pathlib import Path

import numpy as np
from matplotlib.colors import Normalize
from matplotlib.figure import Figure

from pnpuct_gpu.analysis.detection.golden.model import GoldenPart
from pnpuct_gpu.analysis.drawing import Picture
from pnpuct_gpu.analysis.seen import off_the_rim
from pnpuct_gpu.io.result import PIXEL_SIZE

_LEAST_VARIATION = 1.0  # per cent: the colour bar reaches so far at least


def save_golden_figure(path: Path, golden: GoldenPart) -> None:
    (height, width), times = golden.part.shape, golden.times
    figure = Figure(
        figsize=(11, 1.6 + 8.2 * np.clip(height / width, 0.3, 1.2)), layout="constrained"
    )
    *panels, placed = figure.subplots(2, 2).ravel()
    early, late, varying = (
        Picture(axes, (height, width), golden.origin, golden.attributes.get(PIXEL_SIZE))
        for axes in panels
    )
    simulated, typical = (
        bool(golden.attributes.get("simulated")),
        off_the_rim(golden.part, golden.part),
    )

    early.show(golden.level, Normalize(0, 1.3), "share of the usual")
    early.outline(golden.part, colors="c")
    early.title("Early response, and what is inspected", simulated, True)
    gain, moment = (
        np.tensordot(golden.gauge, golden.means, 1),
        int(np.abs(times - times[-1] / 2).argmin()),
    )
    shape = 100 * (golden.means[moment] / np.maximum(gain, 0.05) / golden.reference[moment] - 1)
    late.show_robustly(shape, golden.part, typical, "% of the typical curve")
    late.title(f"Ribs, ply drops and edges at {times[moment]:.2g} s", simulated, True)
    variation = np.ma.masked_where(~golden.part, 100 * golden.variation)
    varying.show(
        variation,
        Normalize(0, max(_LEAST_VARIATION, float(variation[typical].max()))),
        "% of the response",
    )
    varying.title("How much good parts vary beyond their noise", simulated, True)

    for number, each in enumerate(golden.taught, 1):
        name = "".join(
            c if c.isprintable() and c != "$" else "?" for c in Path(each["source"]).name
        )
        turn, power = each["rotation"], each["power"]
        label = f"{number}: {name[:24]}, {turn:+z.1f}\N{DEGREE SIGN}, {power:.0%} power"
        placed.plot(*each["shift"][::-1], "o", label=label if number <= 10 else None)
        placed.annotate(str(number), each["shift"][::-1], (4, 4), textcoords="offset points")
    placed.set(
        xlim=(-6, 6),
        ylim=(6, -6),
        xlabel="x (pixel)",
        ylabel="y (pixel)",
        title="Where each part lay",
    )
    placed.legend(fontsize="x-small")
    figure.savefig(path, dpi=100, format="png", bbox_inches="tight")
