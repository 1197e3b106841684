from pathlib import Path
from typing import Annotated

from pnpuct_gpu.cli.declarations import Option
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
    pause: Annotated[float, Option(help="The least seconds between parts.")] = 0.0,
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
    log: Annotated[
        Path | None,
        Option(metavar="FILE", help="Append each part's line. [default: log.jsonl in its folder]"),
    ] = None,
    buffers: Annotated[int, Option(help="How many parts the ring holds.")] = 2,
    timeout: Annotated[float, Option(help="Silent seconds until the camera is lost.")] = 2.0,
    max_wait: Annotated[
        float | None,
        Option(metavar="SECONDS", help="For heat from outside. [default: 10 if asked for, or 600]"),
    ] = None,
    shutter_every: Annotated[
        float, Option(metavar="SECONDS", help="Run the shutter correction (NUC), between parts.")
    ] = 60.0,
) -> None: ...


def _heater(
    min_pause: Annotated[
        float, Option(metavar="SECONDS", help="The heater's least rest after a part.")
    ] = 1.0,
    max_duty: Annotated[
        float, Option(metavar="SHARE", help="Of the time, for which it may be on.")
    ] = 0.5,
    max_unheated: Annotated[
        int, Option(metavar="PARTS", help="Stop after so many in a row without heating.")
    ] = 3,
) -> None: ...


loop_options = passed_on(_parts, titled("The loop", _pace), titled("Sparing the heater", _heater))
