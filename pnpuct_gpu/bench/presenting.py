"""Measurements as a table and as a chart."""

from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from pnpuct_gpu.bench.contenders import BACKEND
from pnpuct_gpu.bench.measuring import Measurement, Timing
from pnpuct_gpu.bench.stages import SHARE_OF_LINK
from pnpuct_gpu.bench.verdicts import READING, VerdictTimes
from pnpuct_gpu.units import format_bytes

LEGEND = "* the route that the cpu back end takes unasked; ~ projected from a share of the pixels"


def machine_lines(machine: Mapping[str, Any]) -> Iterator[str]:
    yield f"{machine['cpu']}, {machine['threads']} threads, {machine['system']}, {machine['blas']}"
    yield ", ".join(f"{name} {version}" for name, version in machine["versions"].items())
    if "gpu" in machine:
        yield ", ".join(f"{name} {value}" for name, value in machine["gpu"].items())
        link = machine["link_bytes_per_second"]
        yield f"link: {format_bytes(link['upload'])}/s up, {format_bytes(link['download'])}/s down"


def table_lines(measurement: Measurement) -> Iterator[str]:
    yield f"{measurement.workload} (simulated): {measurement.description}"
    floor, gflops = measurement.floor_seconds, measurement.sgemm_gflops
    yield f"streaming floor {floor:.3g} s, SGEMM {gflops:.0f} GFLOP/s"
    width = max(len(timing.name) for timing in measurement.timings) + 2
    yield f"{'method':8} {'':{width}} {'seconds':>9} {'x floor':>9} {'of SGEMM':>9} {'error':>8}"
    for timing in measurement.timings:
        floors = "" if timing.times_floor is None else f"{timing.times_floor:.1f}"
        rate = "" if timing.share_of_sgemm is None else f"{timing.share_of_sgemm:.0%}"
        figures = f"{_seconds(timing):>9} {floors:>9} {rate:>9} {timing.error:8.1e}"
        yield f"{timing.method:8} {_label(timing):{width}} {figures}"


def verdict_lines(times: VerdictTimes) -> Iterator[str]:
    yield f"from a file to a verdict (simulated): {times.description}"
    yield f"{times.outcome}, {times.indications} indications" + " WRONG" * (not times.agree)
    yield f"{'':20} {'seconds':>9} {'x reading':>10}"
    for name, seconds in times.seconds.items():
        yield f"{name:20} {seconds:#9.3g} {seconds / times.seconds[READING]:10.1f}"


def stage_lines(times: VerdictTimes) -> Iterator[str]:
    host, links = times.stages.measured_seconds, times.stages.projected_seconds
    yield "its stages on this host, in seconds, measured"
    for name, seconds in host.items():
        yield f"{name:27} {seconds:11.3f}"
    yield f"with a running GPU at {SHARE_OF_LINK:.0%} of its link, projected"
    yield " " * 27 + "".join(f"{name:>12}" for name in links)
    for stage in next(iter(links.values())):
        yield f"{stage:27}" + "".join(f"{each[stage]:12.3f}" for each in links.values())


def save_chart(path: Path, machine: Mapping[str, Any], measurements: Sequence[Measurement]) -> None:
    from matplotlib.figure import Figure

    heights = [len(each.timings) + 5 for each in measurements]
    figure = Figure(figsize=(9, 0.9 + 0.24 * sum(heights)), layout="constrained")
    figure.suptitle(next(machine_lines(machine)), fontsize=10, parse_math=False)
    figure.supxlabel(LEGEND, fontsize=8)
    panels = figure.subplots(len(measurements), squeeze=False, height_ratios=heights)[:, 0]
    for axes, measurement in zip(panels, measurements, strict=True):
        timings, floor = measurement.timings, measurement.floor_seconds
        seconds = [each.seconds or floor / 2 for each in timings]
        colours = ["tab:blue" if each.kind == BACKEND else "0.65" for each in timings]
        bars = axes.barh(
            [f"{each.method}: {_label(each)}" for each in timings], seconds, color=colours, log=True
        )
        axes.bar_label(bars, [_seconds(each) for each in timings], padding=3, fontsize=8)
        axes.axvline(floor, color="tab:red", linestyle="--", label="streaming floor")
        axes.set(
            xlabel="seconds",
            xlim=(min(floor, *seconds) / 2, 5 * max(seconds)),
            ylim=(len(timings), -1),
        )
        axes.set_title(f"{measurement.workload} (simulated): {measurement.description}", fontsize=9)
        axes.legend(loc="upper right", fontsize=8)
        axes.tick_params(labelsize=8)
    figure.savefig(path, dpi=110, format="png")


def _label(timing: Timing) -> str:
    return timing.name + " *" * timing.is_default


def _seconds(timing: Timing) -> str:
    if timing.seconds is None:
        return "WRONG"
    return "~" * (timing.pixel_share < 1) + f"{timing.seconds:#.3g}".rstrip(".")
