from typing import TYPE_CHECKING, Annotated

from typer import Option

from pnpuct_gpu.cli.options.groups import with_options
from pnpuct_gpu.cli.options.reading import reading_options
from pnpuct_gpu.cli.options.settings import Memory
from pnpuct_gpu.units import parse_bytes

if TYPE_CHECKING:
    from pnpuct_gpu.io.recording import ReadOptions
    from pnpuct_gpu.pipeline.pulses import SourceOptions

REGION = "Y0:Y1,X0:X1"
_PLAIN = "Of a plain pulse recording:"


@with_options(reading=reading_options)
def source_options(
    *,
    roi: Annotated[
        str | None, Option(metavar=REGION, help="Only these rows and columns, without Y1 and X1.")
    ] = None,
    memory: Memory = "1GB",
    pulse: Annotated[
        float | None,
        Option(metavar="SECONDS", help=f"{_PLAIN} the pulse's length. [default: to the peak]"),
    ] = None,
    start: Annotated[
        int | None, Option(metavar="N", help=f"{_PLAIN} the last cold frame. [default: found]")
    ] = None,
    fps: Annotated[
        float | None, Option(help=f"{_PLAIN} frames a second. [default: from the file]")
    ] = None,
    reading: "ReadOptions",
) -> "SourceOptions":
    """For commands that take a result or a recording of one pulse."""
    from pnpuct_gpu.pipeline.pulses import SourceOptions
    from pnpuct_gpu.prepare.options import as_region

    region = None if roi is None else as_region(roi)
    return SourceOptions(reading, pulse, start, fps, region, parse_bytes(memory))
