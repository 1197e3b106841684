"""What analyse, report and export share: opening a response aloud, and telling of a verdict."""

import shlex
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

from pnpuct_gpu.cli.console import say, show

if TYPE_CHECKING:
    from pnpuct_gpu.analysis.verdict import InspectionOptions, Verdict
    from pnpuct_gpu.pipeline.pulses import PulseResponse, SourceOptions


@contextmanager
def opened(path: Path, options: "SourceOptions") -> Iterator["PulseResponse"]:
    """On success, say what was assumed and what was in doubt. A refusal stays one line."""
    from pnpuct_gpu.pipeline.pulses import open_response

    source = open_response(path, options)
    with closing(source.response):
        yield source
    if "pulse" in source.attributes and None in (options.t_bit, options.start):
        say(
            f"taken as one pulse of {source.t_bit:g} s after frame {source.attributes['start']}; "
            "--pulse and --start change that"
        )
    for warning in source.warnings:
        say(f"warning: {warning}")


def show_verdict(verdict: "Verdict", units: str | None) -> None:
    from pnpuct_gpu.report.tables import indication_rows

    show(f"{'pass' if verdict.passed else 'FAIL'}: {verdict.reason}")
    if verdict.indications:
        rows = indication_rows(verdict, units)
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        for row in rows:
            show("  ".join(cell.rjust(width) for cell, width in zip(row, widths, strict=True)))


def report_command(
    path: Path, page: Path, options: "SourceOptions", inspection: "InspectionOptions"
) -> str:
    """The line that makes the same page again."""
    reading = options.reading
    spans = [f"{first or 0}:{'' if last is None else last}" for first, last in options.roi or ()]
    flags = {
        "output": page,
        "threshold": inspection.threshold,
        "min-area": inspection.min_area,
        "diffusivity": inspection.diffusivity,
        "roi": ",".join(spans) or None,
        "pulse": options.t_bit,
        "start": options.start,
        "fps": options.fps,
        "dataset": reading.dataset,
        "axes": reading.axes,
        "raw-shape": reading.raw_shape and "x".join(map(str, reading.raw_shape)),
        "raw-dtype": reading.raw_dtype,
        "raw-offset": reading.raw_offset or None,
        "raw-frame-header": reading.raw_frame_header or None,
    }
    given = [f"--{name}={value}" for name, value in flags.items() if value is not None]
    name = f"./{path}" if str(path).startswith("-") else str(path)
    return shlex.join(["pnpuct", "report", name, *given])
