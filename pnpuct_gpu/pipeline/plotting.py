"""A first look at a result."""

from contextlib import suppress

import numpy as np
from matplotlib import pyplot
from matplotlib.figure import Figure

from pnpuct_gpu.analysis.cubes import as_cube
from pnpuct_gpu.analysis.drawing import draw_image, draw_indications, draw_title, telling_time
from pnpuct_gpu.analysis.maps.contrasts import reference_curve
from pnpuct_gpu.analysis.verdict import Verdict
from pnpuct_gpu.errors import InputError
from pnpuct_gpu.pipeline.result import Result

_MOST_CURVES = 5


def plot_result(result: Result, at: float | None, verdict: Verdict | None) -> Figure:
    cube, times = as_cube(result.response), result.times
    if at is not None and not times[0] <= at <= times[-1]:
        raise InputError(f"the response runs from {times[0]:g} to {times[-1]:g} s; give at within")
    at = telling_time(times, result.t_bit, verdict) if at is None else at
    frame = int(np.abs(times - at).argmin())
    figure, (picture, chart) = pyplot.subplots(1, 2, figsize=(11, 4.2), layout="constrained")
    draw_image(picture, cube[frame], result.mask == 0, result.origin, result.units)
    simulated = bool(result.attributes.get("simulated"))
    draw_title(picture, f"response at {times[frame]:.3g} s", simulated, result.quality_ok)
    if verdict:
        draw_indications(picture, verdict, result.origin)
        chart.set_title(verdict.outcome)
    labels = verdict.labels if verdict and verdict.indications else None
    regions = {"mean": verdict.part if verdict else None}
    if verdict and labels is not None:
        around = labels == 0 if verdict.part is None else verdict.part & (labels == 0)
        numbers = range(1, min(len(verdict.indications), _MOST_CURVES) + 1)
        regions = {"mean elsewhere": around} | {f"indication {n}": labels == n for n in numbers}
    for index, (name, region) in enumerate(regions.items()):
        with suppress(InputError):  # a region without a good pixel has no curve
            curve = reference_curve(cube, region, result.mask)
            chart.plot(
                times, curve, label=name, **({"color": "k", "zorder": 3} if not index else {})
            )
    chart.axvline(times[frame], color="0.7", lw=1)
    chart.set_xlabel("time (s)")
    chart.set_ylabel(result.units or "response", parse_math=False)
    if chart.get_legend_handles_labels()[0]:
        chart.legend()
    return figure
