from pathlib import Path
from typing import Annotated

from typer import Option

from pnpuct_gpu.cli.options.groups import passed_on, titled


def _parts(
    output: Annotated[
        Path | None, Option("--output", "-o", metavar="FOLDER", help="Save each part's result.")
    ] = None,
    record: Annotated[
        Path | None, Option(metavar="FOLDER", help="Save each part's raw frames.")
    ] = None,
    parts: Annotated[int, Option(min=0, help="How many; 0 goes on until Ctrl-C.")] = 1,
) -> None: ...


def _pace(
    pause: Annotated[float, Option(help="Seconds between parts.")] = 0.0,
    lead_in: Annotated[
        int | None, Option(help="Cold frames before the heating starts. [default: 8]")
    ] = None,
    preview: Annotated[
        str | None, Option(metavar="MODE", help="One frame a bit first: pick or average.")
    ] = None,
    screen: Annotated[
        float | None,
        Option(metavar="RATIO", help="Pass a part whose preview has no indication this strong."),
    ] = None,
    buffers: Annotated[int, Option(help="How many parts the ring holds.")] = 2,
    timeout: Annotated[float, Option(help="Silent seconds until the camera is lost.")] = 2.0,
) -> None: ...


loop_options = passed_on(_parts, titled("The loop", _pace))
